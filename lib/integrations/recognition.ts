// How a package is recognised without importing it, and without the names of its classes.
import type { Wrapper } from '../nest/nest-internals.js';

/** One method may be missing, so that a version which has renamed it is still recognised, and gets its warning. */
export function hasAllButOne(methods: readonly string[], has: (name: string) => boolean): boolean {
  let missing = 0;
  return methods.every((name) => has(name) || ++missing < 2);
}

/** The token stays the package's class, also where a test has replaced the provider. */
export function prototypeOfToken({ token }: Wrapper): object | undefined {
  return typeof token === 'function' ? (token.prototype as object | undefined) : undefined;
}
