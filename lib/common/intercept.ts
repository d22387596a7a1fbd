import { ignore } from './promises.js';

type Method = (...args: never[]) => unknown;

/**
 * Puts `around` in the place of a method, on an instance or on a prototype. It gets the original,
 * bound to the receiver, and the arguments. Returns the function that undoes this.
 */
export function intercept<Target extends Record<Key, Method>, Key extends keyof Target>(
  target: Target,
  key: Key,
  around: (
    original: (...args: Parameters<Target[Key]>) => ReturnType<Target[Key]>,
    args: Parameters<Target[Key]>,
    receiver: Target,
  ) => unknown,
): () => void {
  const original = target[key];
  const own = Reflect.getOwnPropertyDescriptor(target, key);
  function value(this: Target, ...args: Parameters<Target[Key]>): unknown {
    return around((...given) => original.apply(this, given) as ReturnType<Target[Key]>, args, this);
  }
  const enumerable = own?.enumerable;
  Reflect.defineProperty(target, key, { value, enumerable, configurable: true, writable: true });
  return () => {
    if (Reflect.getOwnPropertyDescriptor(target, key)?.value !== value) return;
    if (own) Reflect.defineProperty(target, key, own);
    else Reflect.deleteProperty(target, key);
  };
}

export type Around = (call: () => unknown, args: unknown[], receiver: unknown) => unknown;

/** For a user's method, or a hook that it lacks. Its name, length and metadata stay as others read them. */
export function aroundMethod(owner: object, key: PropertyKey, around: Around): void {
  const method = (Reflect.get(owner, key) ?? ignore) as (...args: unknown[]) => unknown;
  const value = new Proxy(method, {
    apply: (_, receiver: unknown, args: unknown[]) =>
      around(() => method.apply(receiver, args), args, receiver),
  });
  for (const name of Reflect.getMetadataKeys(method)) {
    Reflect.defineMetadata(name, Reflect.getMetadata(name, method), value);
  }
  const enumerable = Reflect.getOwnPropertyDescriptor(owner, key)?.enumerable;
  Reflect.defineProperty(owner, key, { value, enumerable, configurable: true, writable: true });
}
