import { inspect } from 'node:util';
import { promiseHooks } from 'node:v8';

const SHALLOW = {
  depth: 0,
  customInspect: false,
  showProxy: true,
  maxStringLength: 0,
  colors: false,
} as const;

/** The promises that were seen pending, and that nothing has resolved since. */
let stillPending: WeakSet<object> | undefined;
let users = 0;
let stopHook: (() => void) | undefined;

/** `then()` would mark a rejection as handled, and V8's hooks do not tell "resolved" from "settled". */
export function stateOf(promise: Promise<unknown>): string {
  if (stillPending?.has(promise)) return 'pending';
  try {
    const state = /^[^{]*\{\s*<(pending|rejected)>/.exec(inspect(promise, SHALLOW))?.[1];
    if (state === 'pending') stillPending?.add(promise);
    return state ?? 'settled';
  } catch {
    // Only a value can throw, so the promise has one.
    return 'settled';
  }
}

/**
 * Reading a state is slow, and a shutdown asks for that of every running call at every hook and stop. Until the
 * result is called, a pending promise is read again only after it was resolved.
 */
export function rememberPendingPromises(): () => void {
  if (users++ === 0) {
    const known = (stillPending = new WeakSet());
    stopHook = promiseHooks.onSettled((promise) => void known.delete(promise)) as () => void;
  }
  return () => {
    if (--users > 0) return;
    stopHook?.();
    stillPending = undefined;
  };
}
