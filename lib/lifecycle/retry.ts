import { urgent } from '../common/logger.js';
import { label, type Named, showDuration, showError } from '../common/text.js';
import { delay } from '../common/wait.js';
import { awaited } from './call.js';

const FIRST_WAIT = 250;
const LONGEST_WAIT = 5000;

/** Calls a start until it succeeds, the time is up or its signal aborts. The last try comes when the time is up. */
export async function retry(
  who: Named,
  time: number,
  start: () => unknown,
  signal: AbortSignal,
): Promise<void> {
  const endsAt = performance.now() + time;
  for (let backOff = FIRST_WAIT, isLast = false; ; backOff = Math.min(2 * backOff, LONGEST_WAIT)) {
    try {
      return void (await awaited(start()));
    } catch (error) {
      const left = endsAt - performance.now();
      if (isLast || left <= 0 || signal.aborted) throw error;
      isLast = left <= backOff;
      const waitTime = Math.min(backOff, left);
      urgent.warn(
        `${label(who)} failed to start: ${showError(error)}. It is tried again in ${showDuration(waitTime)} (retryFor)`,
      );
      await delay(waitTime, signal);
      if (signal.aborted) throw error;
    }
  }
}
