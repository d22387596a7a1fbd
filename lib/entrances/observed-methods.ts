import { methodOf, prototypeOf } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';
import type { AppProvider } from '../nest/app-provider.js';
import { markOn } from '../nest/instance-identity.js';

type Observer = (call: () => unknown, args: unknown[], receiver: unknown) => unknown;

/** By the object that has the method, and by its key. */
const replaced = new WeakMap<object, Map<PropertyKey, Observers>>();

interface Observers {
  readonly byInstance: WeakMap<object, Observer[]>;
  /**
   * The observers for all instances of a class that Nest builds on demand. They are held weakly, so
   * that a closed app can be collected.
   */
  readonly ofAny: Set<WeakRef<Observer>>;
}

/** Keeps the observers of `ofAny` alive for as long as their provider is. */
const kept = new WeakMap<AppProvider, Observer[]>();

/**
 * Wraps each call of a provider's method in `around`, however the caller has reached the method. The
 * method is replaced where it is defined, which is usually a prototype. Calls on other instances pass
 * straight through. Returns whether `prepareMethod()` came first. If not, someone may have taken the
 * original already.
 */
export function observeMethod(provider: AppProvider, key: PropertyKey, around: Observer): boolean {
  const instance = provider.instance as object;
  const owner = ownerOf(instance, key);
  if (!owner) return false;
  const wasPrepared = replaced.get(owner)?.has(key) === true;
  const { byInstance, ofAny } = observersOf(owner, key);
  const identity = provider.identity as object;
  if (provider.isSingleton) {
    byInstance.set(identity, [...(byInstance.get(identity) ?? []), around]);
    return wasPrepared;
  }
  const type = Reflect.getPrototypeOf(instance) as object;
  const ofType: Observer = (call, args, receiver) =>
    Object.prototype.isPrototypeOf.call(type, receiver as object)
      ? around(call, args, receiver)
      : call();
  kept.set(provider, [...(kept.get(provider) ?? []), ofType]);
  ofAny.add(new WeakRef(ofType));
  return wasPrepared;
}

/** Replaces the method of a class ahead of time, so that whoever takes it from now on can be observed later. */
export function prepareMethod(prototype: object, key: PropertyKey): void {
  const owner = ownerOf(prototype, key);
  if (owner) observersOf(owner, key);
}

/** After `this.handle = this.handle.bind(this)`: the method of the class, which the bound one calls. */
export function unboundMethodOf(instance: object, key: PropertyKey): Handler | undefined {
  const own: unknown = Reflect.getOwnPropertyDescriptor(instance, key)?.value;
  const isBound = typeof own === 'function' && own.name.startsWith('bound ');
  return isBound ? methodOf(prototypeOf(instance), key as string) : undefined;
}

/** The object in which the method is defined. A bound method counts as the prepared one that it calls. */
function ownerOf(instance: object, key: PropertyKey): object | undefined {
  const inClass = unboundMethodOf(instance, key) && ownerOf(prototypeOf(instance) as object, key);
  if (inClass && replaced.get(inClass)?.has(key)) return inClass;
  let owner: object | null = instance;
  while (owner && !Object.hasOwn(owner, key)) owner = Reflect.getPrototypeOf(owner);
  return owner ?? undefined;
}

function observersOf(owner: object, key: PropertyKey): Observers {
  const ofOwner = replaced.get(owner) ?? new Map<PropertyKey, Observers>();
  const known = ofOwner.get(key);
  if (known) return known;

  const observers: Observers = { byInstance: new WeakMap(), ofAny: new Set() };
  replaced.set(owner, ofOwner.set(key, observers));
  intercept(owner as Record<PropertyKey, Handler>, key, (original, args, receiver) => {
    const call = (): unknown => original(...args);
    const arounds =
      observers.byInstance.get(markOn(receiver) ?? receiver) ?? alive(observers.ofAny);
    return arounds.reduce<() => unknown>(
      (inner, around) => () => around(inner, args, receiver),
      call,
    )();
  });
  return observers;
}

function alive(references: Set<WeakRef<Observer>>): Observer[] {
  for (const reference of references) if (!reference.deref()) references.delete(reference);
  return Array.from(references, (reference) => reference.deref() as Observer);
}
