import { intercept } from '../common/intercept.js';
import type { Handler } from '../integrations/handlers.js';
import type { AppProvider } from '../nest/app-provider.js';
import { markOn } from '../nest/instance-identity.js';

type Observer = (call: () => unknown, args: unknown[], receiver: unknown) => unknown;

/** By the object that has the method, and by its key. */
const replaced = new WeakMap<object, Map<PropertyKey, Observers>>();

interface Observers {
  readonly byInstance: WeakMap<object, Observer[]>;
  /** For the instances of a class that Nest builds on demand. They are held weakly, so a closed app can go. */
  readonly ofAny: Set<WeakRef<Observer>>;
}

/** Keeps the observers of `ofAny` alive for as long as their provider is. */
const kept = new WeakMap<AppProvider, Observer[]>();

/**
 * Puts `around` about each call of a provider's method, however the caller has reached it. The method
 * is replaced where it is, which is usually a prototype. Calls on other instances pass straight through.
 */
export function observeMethod(provider: AppProvider, key: PropertyKey, around: Observer): void {
  const instance = provider.instance as object;
  let owner: object | null = instance;
  while (owner && !Object.hasOwn(owner, key)) owner = Reflect.getPrototypeOf(owner);
  if (!owner) return;

  const { byInstance, ofAny } = observersOf(owner, key);
  const identity = provider.identity as object;
  if (provider.isSingleton) {
    return void byInstance.set(identity, [...(byInstance.get(identity) ?? []), around]);
  }
  const type = Reflect.getPrototypeOf(instance) as object;
  const ofType: Observer = (call, args, receiver) =>
    Object.prototype.isPrototypeOf.call(type, receiver as object)
      ? around(call, args, receiver)
      : call();
  kept.set(provider, [...(kept.get(provider) ?? []), ofType]);
  ofAny.add(new WeakRef(ofType));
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
      observers.byInstance.get((markOn(receiver) ?? receiver) as object) ?? alive(observers.ofAny);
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
