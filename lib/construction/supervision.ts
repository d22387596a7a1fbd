import { clearImmediate, setImmediate } from 'node:timers';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import { ConstructionGraph } from './construction-graph.js';
import { assertNoCycle } from './cycle-check.js';
import type { Wiring } from './wiring.js';

/** Waits until no provider is held back any more. It rejects if one never can be built. */
export async function superviseTurns(
  wiring: Wiring,
  roots: readonly AppProvider[],
  turns: readonly Promise<unknown>[],
): Promise<void> {
  if (turns.length === 0) return;
  const released = Promise.all(turns);
  const isBuilt = await resolvesBeforeIdle(Promise.all([released, whenAllSettled(roots)]));
  // A cycle would have blocked the construction, so the graph can be spared.
  if (isBuilt && wiring.container.awaitsEveryInjection) return;

  assertNoCycle(wiring, new ConstructionGraph(wiring, roots));
  await released;
}

/** The import from `node:timers` still works in a test that has faked the global timers. */
function resolvesBeforeIdle(promise: Promise<unknown>): Promise<boolean> {
  let immediate: NodeJS.Immediate;
  const idle = new Promise<boolean>((resolve) => (immediate = setImmediate(resolve, false)));
  return Promise.race([promise.then(() => true), idle]).finally(() => clearImmediate(immediate));
}
