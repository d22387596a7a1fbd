import { types } from 'node:util';
import { isObject, prototypeOf } from '../common/instance-inspection.js';
import type { AppContainer } from './app-container.js';
import type { AppProvider } from './app-provider.js';
import type { Wrapper } from './nest-internals.js';

/** Whether a decorator has put this metadata on a method of the provider's class. No getter is run. */
export function hasMarkedMethod({ metatype }: Wrapper, metadataKey: string): boolean {
  const prototype = (metatype as { prototype?: object | null } | undefined)?.prototype;
  const methods = prototype ? [...methodsOf(prototype).values()] : [];
  return methods.some((method) => Reflect.hasOwnMetadata(metadataKey, method));
}

/** A method of a built provider or controller. */
export interface ProviderMethod {
  readonly provider: AppProvider;
  readonly key: string | symbol;
  readonly method: (...args: unknown[]) => unknown;
}

/** Looks at own and inherited methods. No getter is run, and no proxy is asked. */
export function findMethods(
  container: AppContainer,
  matches: (method: ProviderMethod['method'], key: string | symbol, instance: object) => boolean,
): ProviderMethod[] {
  const found: ProviderMethod[] = [];
  const seen = new Set<unknown>();
  for (const { providers, controllers, metatype } of container.loadedModules) {
    if (metatype.name === 'InternalCoreModule') continue;
    for (const wrapper of [...providers.values(), ...controllers.values()]) {
      const { instance } = wrapper;
      if (
        !isObject(instance) ||
        wrapper.isAlias ||
        container.isOwnProvider(wrapper) ||
        seen.has(instance)
      ) {
        continue;
      }
      seen.add(instance);
      for (const [key, method] of methodsOf(instance)) {
        if (matches(method, key, instance)) {
          found.push({ provider: container.describe(wrapper), key, method });
        }
      }
    }
  }
  return found;
}

/** The library's one method scanner: own and inherited methods, by key. It runs no getter, and asks no proxy. */
export function methodsOf(instance: object): Map<string | symbol, ProviderMethod['method']> {
  const methods = new Map<string | symbol, ProviderMethod['method']>();
  // The last in the chain is Object.prototype, of whichever realm.
  for (
    let owner: object | null = instance;
    owner && (owner === instance || prototypeOf(owner));
    owner = prototypeOf(owner)
  ) {
    if (types.isProxy(owner) || ArrayBuffer.isView(owner)) continue;
    for (const key of Reflect.ownKeys(owner)) {
      const value: unknown = Reflect.getOwnPropertyDescriptor(owner, key)?.value;
      if (typeof value === 'function' && key !== 'constructor' && !methods.has(key)) {
        methods.set(key, value as ProviderMethod['method']);
      }
    }
  }
  return methods;
}
