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
 * Returns a value that is equal for two references to the same instance. With Nest's option
 * `instanceDecorator`, each token hands out a proxy of its own, so we mark the object behind them.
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
    // A proxy that refuses the mark counts as an instance of its own.
    return instance;
  }
}

/** The mark that `identify()` has put on an instance, if it has one. */
export function markOn(instance: unknown): unknown {
  return isObject(instance)
    ? Reflect.getOwnPropertyDescriptor(instance, IDENTITY)?.value
    : undefined;
}
