import { jest } from '@jest/globals';

/** Nest's own promises and streams need the real `nextTick` and microtasks. */
export function useFakeTimers() {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });
}

export const advance = (milliseconds: number) => jest.advanceTimersByTimeAsync(milliseconds);

export const sleep = (milliseconds: number) =>
  new Promise<void>((resolve) => setTimeout(resolve, milliseconds));

export const never = () => new Promise<never>(() => {});

/** Lets all promises run that need no timer and no input. */
export const settle = () => new Promise<void>((resolve) => setImmediate(resolve));

/** Lets a drain empty the accept queue of its port, which takes two turns of the event loop. */
export const letPortClose = () => settle().then(settle).then(settle).then(settle);

/** Advances fake time in steps, between which real sockets get their turn. */
export async function pass(milliseconds: number, step = 250) {
  for (let left = milliseconds; left > 0; left -= step) {
    await letPortClose();
    await advance(Math.min(step, left));
  }
  await letPortClose();
}

/** Advances fake time until the promise has settled. Resolves to the time that this took. */
export async function timeOf(promise: Promise<unknown>, most = 120_000) {
  const [view, began] = [watch(promise), Date.now()];
  while (view.state === 'pending' && Date.now() - began < most) await pass(100, 100);
  return view.state === 'pending' ? Infinity : Date.now() - began;
}

export function gate<T = void>() {
  let open!: (value: T) => void;
  let fail!: (error: unknown) => void;
  const opened = new Promise<T>((resolve, reject) => {
    open = resolve;
    fail = reject;
  });
  return { open, fail, opened };
}

/** Shows how a promise stands, without waiting for it. */
export function watch<T>(promise: Promise<T>) {
  const view: { state: 'pending' | 'resolved' | 'rejected'; value?: T; error?: any } = {
    state: 'pending',
  };
  promise.then(
    (value) => Object.assign(view, { state: 'resolved', value }),
    (error) => Object.assign(view, { state: 'rejected', error }),
  );
  return view;
}
