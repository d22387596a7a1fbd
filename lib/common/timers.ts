import { clearTimeout as nodeClear, setImmediate, setTimeout as nodeTimeout } from 'node:timers';

// Taken at load, so that a test's fake timers cannot stop what only waits for the event loop.
const [realImmediate, realTimeout, realClear] = [setImmediate, nodeTimeout, nodeClear];
const nextTick = process.nextTick.bind(process);

/** A timer that fake timers do not affect. */
export function startRealTimer(milliseconds: number, onTime: () => void): NodeJS.Timeout {
  return realTimeout(onTime, milliseconds);
}

export function cancelRealTimer(timer: NodeJS.Timeout): void {
  realClear(timer);
}

/** Resolves once every promise that needs neither a timer nor input has settled. */
export async function afterMicrotasks(): Promise<void> {
  // A tick that is asked for inside a microtask runs only when no microtask is left.
  await Promise.resolve();
  await new Promise((resolve) => nextTick(resolve));
}

/** Resolves after the event loop has read its sockets. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => realImmediate(resolve));
}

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
