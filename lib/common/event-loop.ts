import { clearTimeout, setImmediate, setTimeout } from 'node:timers';

// Taken at load, so that a test's fake timers cannot stop what only waits for the event loop.
const [realImmediate, realTimeout, realClear] = [setImmediate, setTimeout, clearTimeout];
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
