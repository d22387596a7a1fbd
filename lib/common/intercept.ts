import { ignore } from './promises.js';

/** A function of somebody else's, whose arguments are only passed on. */
export type Handler = (...args: unknown[]) => unknown;

type Method = (...args: never[]) => unknown;

/** Gets the original method, bound to the receiver, and the arguments of the call. */
export type Around<Target extends Record<Key, Method>, Key extends keyof Target> = (
  original: (...args: Parameters<Target[Key]>) => ReturnType<Target[Key]>,
  args: Parameters<Target[Key]>,
  receiver: Target,
) => unknown;

/**
 * The library's one way to replace a method, on an instance or on a prototype. The method keeps its
 * name, length, properties and metadata, which other packages read. A method that the target lacks
 * counts as one that does nothing. Returns the function that undoes the replacement.
 */
export function intercept<Target extends Record<Key, Method>, Key extends keyof Target>(
  target: Target,
  key: Key,
  around: Around<Target, Key>,
): () => void {
  const original = target[key] ?? ignore;
  const own = Reflect.getOwnPropertyDescriptor(target, key);
  const value = new Proxy(original, {
    apply: (_, receiver: Target, args: Parameters<Target[Key]>) =>
      around(
        (...given) => Reflect.apply(original, receiver, given) as ReturnType<Target[Key]>,
        args,
        receiver,
      ),
  });
  for (const name of Reflect.getMetadataKeys(original)) {
    Reflect.defineMetadata(name, Reflect.getMetadata(name, original), value);
  }
  const enumerable = own?.enumerable;
  Reflect.defineProperty(target, key, { value, enumerable, configurable: true, writable: true });
  return () => {
    if (Reflect.getOwnPropertyDescriptor(target, key)?.value !== value) return;
    if (own) Reflect.defineProperty(target, key, own);
    else Reflect.deleteProperty(target, key);
  };
}

/** Returns a view of the object with one member replaced. The object itself is unchanged. */
export function withMember<T extends object>(target: T, key: string, value: unknown): T {
  return Object.create(target, { [key]: { value } }) as T;
}
