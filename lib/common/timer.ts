export type CancelTimer = () => void;

/** How often a long wait says who is being waited for. */
const PROGRESS_INTERVAL = 5000;

const LONGEST_TIMEOUT = 2 ** 31 - 1;

interface TimerOptions {
  /** Lets the process end while the timer is pending. */
  readonly unref?: boolean;
}

/** `setTimeout` for any length: it would fire at once past its range, and for `Infinity`. */
export function startTimer(
  milliseconds: number,
  onTime: () => void,
  { unref }: TimerOptions = {},
): CancelTimer {
  let handle: NodeJS.Timeout | undefined;
  const wait = (remaining: number): void => {
    handle =
      remaining > LONGEST_TIMEOUT
        ? setTimeout(wait, LONGEST_TIMEOUT, remaining - LONGEST_TIMEOUT)
        : setTimeout(onTime, remaining);
    if (unref) handle.unref();
  };
  if (milliseconds !== Infinity) wait(milliseconds);
  return () => clearTimeout(handle);
}

/** Calls `report` with the time waited so far, for as long as a wait lasts. */
export function reportProgress(
  report: (waited: number) => void,
  { unref }: TimerOptions = {},
): CancelTimer {
  let waited = 0;
  const handle = setInterval(() => report((waited += PROGRESS_INTERVAL)), PROGRESS_INTERVAL);
  if (unref) handle.unref();
  return () => clearInterval(handle);
}
