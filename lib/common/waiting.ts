import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { startTimer } from './timer.js';

// Taken at load, so that a test's fake timers cannot stop what only waits for the event loop.
const [realImmediate, realTimeout, realClear] = [setImmediate, setTimeout, clearTimeout];
const nextTick = process.nextTick.bind(process);

/** How much longer a pause takes while timers are faked, and nobody advances them. */
const FAKE_TIME_FACTOR = 4;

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

/** Settles like the promise, or resolves to `undefined` as soon as the signal aborts. */
export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => resolve(undefined);
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort, { once: true });
    void promise.then(resolve, reject).then(() => signal.removeEventListener('abort', onAbort));
  });
}

/** Like `untilAborted()`, and for no longer than the time. */
export async function within(
  milliseconds: number,
  promise: Promise<unknown>,
  signal: AbortSignal,
): Promise<void> {
  let cancel!: () => void;
  const timeUp = new Promise<void>((resolve) => (cancel = startTimer(milliseconds, resolve)));
  await untilAborted(Promise.race([promise, timeUp]), signal).finally(cancel);
}

/** Resolves after the time, or as soon as the signal aborts. */
export function delay(milliseconds: number, signal: AbortSignal): Promise<void> {
  return within(milliseconds, new Promise(() => {}), signal);
}

/**
 * A short wait for the network, which `orUntil` can end early. Fake timers drive it, but cannot
 * hold it for ever: sockets go by the real clock.
 */
export async function pause(
  milliseconds: number,
  signal: AbortSignal,
  orUntil?: Promise<unknown>,
): Promise<void> {
  let handle: NodeJS.Timeout | undefined;
  const real = new Promise((resolve) => {
    handle = realTimeout(resolve, milliseconds * FAKE_TIME_FACTOR);
  });
  const end = orUntil ? Promise.race([real, orUntil]) : real;
  await within(milliseconds, end, signal).finally(() => realClear(handle));
}
