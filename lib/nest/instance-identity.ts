import { isObject } from '../common/instance-inspection.js';
import { containerOf, type NestModule } from './nest-internals.js';

const IDENTITY = Symbol('identity');

class Identity {}

interface InstrumentedContainer {
  readonly contextOptions?: { readonly instrument?: { readonly instanceDecorator?: unknown } };
}

export function decoratesInstances(module: NestModule): boolean {
  return Boolean(
    (containerOf(module) as InstrumentedContainer).contextOptions?.instrument?.instanceDecorator,
  );
}

/**
 * Is the same for two instances exactly if they are one. With an `instanceDecorator`, each token
 * hands out a proxy of its own, and only a mark on the object behind them shows that.
 */
export function identify(module: NestModule, instance: unknown): unknown {
  if (!isObject(instance) || !decoratesInstances(module)) return instance;
  try {
    if (!Reflect.has(instance, IDENTITY)) {
      Reflect.defineProperty(instance, IDENTITY, { value: new Identity(), configurable: true });
    }
    const mark: unknown =
      Reflect.getOwnPropertyDescriptor(instance, IDENTITY)?.value ??
      Reflect.get(instance, IDENTITY);
    return mark instanceof Identity ? mark : instance;
  } catch {
    // A proxy that refuses is its own.
    return instance;
  }
}

/** What `identify()` has given for an instance behind an `instanceDecorator`, if it is one. */
export function markOn(instance: unknown): unknown {
  return isObject(instance)
    ? Reflect.getOwnPropertyDescriptor(instance, IDENTITY)?.value
    : undefined;
}
