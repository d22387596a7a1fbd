import { showError } from '../common/error-text.js';
import { urgent } from '../common/logger.js';
import { label, type Named, showDuration } from '../common/text.js';
import { delay } from '../common/wait.js';
import { awaited } from './call.js';

interface BackOff {
  readonly first: number;
  readonly longest: number;
  /** An attempt that has lasted this long was healthy, so the wait after it is the first one again. */
  readonly healthyTime?: number;
}

const START_BACK_OFF: BackOff = { first: 250, longest: 5000 };

/**
 * Calls `attempt` until it succeeds, with waits that double. `onError` gets each error and the wait
 * that is due, and returns the wait to use, or throws to give up. An abort ends the loop with the last error.
 */
export async function retry(
  attempt: () => unknown,
  { first, longest, healthyTime = Infinity }: BackOff,
  signal: AbortSignal,
  onError: (error: unknown, due: number) => number,
): Promise<void> {
  for (let due = first; ; due = Math.min(2 * due, longest)) {
    const began = Date.now();
    try {
      return void (await attempt());
    } catch (error) {
      if (Date.now() - began >= healthyTime) due = first;
      await delay(onError(error, due), signal);
      if (signal.aborted) throw error;
    }
  }
}

/** `retryFor`: calls a start until it succeeds or the time is up. The last attempt comes when the time is up. */
export function retryStart(
  component: Named,
  time: number,
  start: () => unknown,
  signal: AbortSignal,
): Promise<void> {
  const endsAt = performance.now() + time;
  let isLast = false;
  return retry(
    () => awaited(start()),
    START_BACK_OFF,
    signal,
    (error, due) => {
      const left = endsAt - performance.now();
      if (isLast || left <= 0 || signal.aborted) throw error;
      isLast = left <= due;
      const waitTime = Math.min(due, left);
      urgent.warn(
        `${label(component)} failed to start: ${showError(error)}. It is tried again in ${showDuration(waitTime)} (retryFor)`,
      );
      return waitTime;
    },
  );
}
