import { showError } from '../common/error-text.js';
import { LifecycleStartError } from '../common/errors.js';
import { urgent } from '../common/logger.js';
import { printable, showDuration } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { OperationContext } from '../lifecycle/operations.js';

/** Waits for the subscriptions that the entrances have held back. That is a part of the start, and fails it. */
export async function awaitOpenings({ gate, state, settings }: OperationContext): Promise<void> {
  for (const entrance of gate.entrances) {
    const { source, isSkipped } = entrance;
    const openings = isSkipped ? [] : entrance.takeOpenings();
    if (openings.length === 0) continue;
    const name = printable(source.name);
    const about = { component: source.name, phase: source.phase };
    const timeout = settings.timeoutPerStartupPhase;
    const isInTime = await wait(Promise.all(openings), {
      timeout,
      signal: state.shutdownRequested,
      unref: state.owner !== undefined && timeout === Infinity,
      onStuck: () =>
        urgent.warn(`Nothing is left to run while the start waits for ${name} to open`),
      onSlow: (waited) =>
        urgent.warn(`Still waiting after ${showDuration(waited)} for ${name} to open`),
    }).catch((cause: unknown) => {
      throw new LifecycleStartError('START_FAILED', `${name} failed to open: ${showError(cause)}`, {
        ...about,
        cause,
      });
    });
    if (isInTime || state.isShuttingDown) continue;
    const message = `${name} did not open within ${showDuration(timeout)}. Find what it waits for, or raise timeoutPerStartupPhase.`;
    throw new LifecycleStartError('START_TIMEOUT', message, about);
  }
}
