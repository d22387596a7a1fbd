import { onceOnProcess } from './process-events.js';
import { Deferred, ignore } from './promises.js';
import { cancelRealTimer, startRealTimer, startTimer } from './timers.js';

/** How often a long wait logs what it is waiting for. */
export const SLOW_TIME = 5000;

/** How much longer `waitForNetwork()` takes while timers are faked, and nobody advances them. */
const FAKE_TIME_FACTOR = 4;

/** When a wait is given up, and what it says until then. */
export interface Limit {
  readonly timeout?: number;
  readonly signal?: AbortSignal;
  /** Lets the process end during the wait. */
  readonly unref?: boolean;
  /** How often `onSlow` is called. By default every 5 s. */
  readonly every?: number;
  /** Gets the time waited so far. */
  readonly onSlow?: (waited: number) => void;
  /** Called when Node has nothing left to run, so that the work can never end. */
  readonly onStuck?: () => void;
  /** Called at the very moment of giving up, before anything else can happen. */
  readonly onGiveUp?: () => void;
}

/**
 * All waits that can be slow or given up go through this function. Resolves to true if the work has
 * ended, and to false if the wait was given up. Rejects if the work rejects.
 */
export function wait(work: PromiseLike<unknown>, limit: Limit): Promise<boolean> {
  const { timeout, signal, unref, every = SLOW_TIME, onSlow, onStuck, onGiveUp } = limit;
  return new Promise((resolve, reject) => {
    const cleanups: (() => void)[] = [];
    const cleanUp = (): void => cleanups.splice(0).forEach((each) => each());
    const finish = (): void => {
      cleanUp();
      resolve(true);
    };
    const fail = (error: Error): void => {
      cleanUp();
      reject(error);
    };
    const giveUp = (): void => {
      cleanUp();
      onGiveUp?.();
      resolve(false);
    };

    work.then(finish, fail);
    if (signal?.aborted) return giveUp();
    if (signal) cleanups.push(onAbort(signal, giveUp));
    if (timeout !== undefined) cleanups.push(startTimer(timeout, giveUp, { unref }));
    if (onSlow) cleanups.push(repeat(onSlow, every, unref));
    if (onStuck) cleanups.push(onceOnProcess('beforeExit', onStuck));
  });
}

/** Resolves after the time, or as soon as the signal aborts. */
export async function delay(timeout: number, signal: AbortSignal): Promise<void> {
  await wait(new Promise(ignore), { timeout, signal });
}

/**
 * A short wait for the network, which `orUntil` can end early. Fake timers drive it, but cannot
 * hold it for ever: sockets go by the real clock.
 */
export async function waitForNetwork(
  timeout: number,
  signal: AbortSignal,
  orUntil?: Promise<unknown>,
): Promise<void> {
  const real = new Deferred();
  const timer = startRealTimer(timeout * FAKE_TIME_FACTOR, real.resolve);
  const end = orUntil ? Promise.race([real.promise, orUntil]) : real.promise;
  await wait(end, { timeout, signal }).finally(() => cancelRealTimer(timer));
}

const waitsBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/** One listener serves all waits on a signal. Node searches its listeners, and warns of more than ten. */
function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const waits = waitsBySignal.get(signal) ?? new Set();
  if (!waitsBySignal.has(signal)) {
    waitsBySignal.set(signal, waits);
    signal.addEventListener('abort', () => waits.forEach((giveUp) => giveUp()));
  }
  waits.add(listener);
  return () => void waits.delete(listener);
}

function repeat(report: (waited: number) => void, interval: number, unref?: boolean): () => void {
  let waited = 0;
  const timer = setInterval(() => report((waited += interval)), interval);
  if (unref) timer.unref();
  return () => clearInterval(timer);
}
