/** Follows one call that the library makes or waits for, and changes nothing about it. */
export interface CallWatch {
  /** Encloses the call and the beginning of the wait for it. It has to make the call at once. */
  run?<T>(call: () => T): T;
  /** The call has returned, and its promise has settled. */
  onEnd(): void;
}

export function runWatched<T>(watches: readonly CallWatch[], call: () => T): T {
  return watches.reduce((inner, watch) => () => (watch.run ? watch.run(inner) : inner()), call)();
}
