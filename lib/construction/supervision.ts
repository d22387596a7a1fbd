import { clearImmediate, setImmediate } from 'node:timers';
import { reachableFrom } from '../common/graph.js';
import { urgent } from '../common/logger.js';
import { label, showDuration, summarize } from '../common/text.js';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import { wait } from '../run/wait.js';
import { ConstructionGraph } from './construction-graph.js';
import { assertNoCycle } from './cycle-check.js';
import type { Wiring } from './wiring.js';

/**
 * Waits until no provider is held back any more. It rejects if one never can be built, and says who
 * is slow. A slow factory is no error, so there is no time limit.
 */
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

  const graph = new ConstructionGraph(wiring, roots);
  assertNoCycle(wiring, graph);

  const report = (waited: number): void => {
    const names = summarize(slowProviders(graph).map(label));
    urgent.warn(`Still waiting after ${showDuration(waited)} for the construction of ${names}`);
  };
  await wait(released, { onSlow: report, unref: true });
}

/** The import from `node:timers` still works in a test that has faked the global timers. */
function resolvesBeforeIdle(promise: Promise<unknown>): Promise<boolean> {
  let immediate: NodeJS.Immediate;
  const idle = new Promise<boolean>((resolve) => (immediate = setImmediate(resolve, false)));
  return Promise.race([promise.then(() => true), idle]).finally(() => clearImmediate(immediate));
}

/** Unbuilt providers that a rule or a collection waits for, and that wait for nothing themselves. */
function slowProviders({ providers, edges, waits }: ConstructionGraph): AppProvider[] {
  const isUnbuilt = (node: number): boolean => {
    const provider = providers[node];
    return provider ? !provider.isSettled : edges[node].some(isUnbuilt);
  };
  return [
    ...reachableFrom(
      edges,
      waits.map(({ to }) => to),
    ),
  ]
    .filter((node) => isUnbuilt(node) && !edges[node].some(isUnbuilt))
    .flatMap((node) => providers[node] ?? []);
}
