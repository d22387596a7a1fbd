import { types } from 'node:util';
import { isObservable, Observable } from 'rxjs';

type Method = (...args: unknown[]) => unknown;

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

/** `Reflect.get()` is several times as fast as a plain read, where no two objects are alike. */
export function methodOf(instance: unknown, name: string): Method | undefined {
  const value: unknown = isObject(instance) ? Reflect.get(instance, name) : undefined;
  return typeof value === 'function' ? (value as Method) : undefined;
}

// Some instances are proxies that throw on any property, so these read none through a `get`.

export function prototypeOf(instance: object): object | null {
  try {
    return Reflect.getPrototypeOf(instance);
  } catch {
    return null;
  }
}

export function classOf(instance: unknown): unknown {
  const prototype = isObject(instance) && prototypeOf(instance);
  if (!prototype || types.isProxy(prototype)) return undefined;
  return Reflect.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
}

export function hasMethod(instance: unknown, name: string): boolean {
  for (let owner = instance; isObject(owner); owner = prototypeOf(owner)) {
    if (types.isProxy(owner)) continue;
    const property = Reflect.getOwnPropertyDescriptor(owner, name);
    if (property) return typeof property.value === 'function';
  }
  return false;
}

/** Not `isObservable()` alone: an automatic mock has every property, and would never complete. */
export function isStream(value: unknown): value is Observable<unknown> {
  return isObservable(value) && (value instanceof Observable || hasMethod(value, 'subscribe'));
}

/**
 * The fast path for reading a property of a response. Express changes the prototype of each response,
 * so V8 cannot cache a plain read, and four such reads cost an empty handler 1% of its throughput.
 */
export function readUncached<T extends object, Key extends keyof T>(target: T, key: Key): T[Key] {
  return Reflect.get(target, key);
}
