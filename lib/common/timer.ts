export type CancelTimer = () => void;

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
