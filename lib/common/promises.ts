/** A promise that is resolved from outside. Node 20 has no `Promise.withResolvers()`. */
export class Deferred<T = void> {
  resolve!: (value: T) => void;
  readonly promise: Promise<T> = new Promise((resolve) => (this.resolve = resolve));
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

/** For a rejection that is reported somewhere else. */
export function ignore(): void {}
