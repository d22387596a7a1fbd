import type { ClassProvider, Type } from '@nestjs/common';
import { GraphInspector, NestContainer } from '@nestjs/core';
import { DECLARATIONS } from '../common/declarations.js';
import { isObject } from '../common/instance-inspection.js';
import type { NestModule, Wrapper } from './nest-internals.js';
import { patch, requirePatches } from './patches.js';
import { injectTurnstile } from './turnstile.js';

const DECORATORS = Symbol('decorators of the placeholder');

type Decorate = (placeholder: Type<unknown>) => void;
type CarryingProvider = ClassProvider & { readonly [DECORATORS]?: readonly Decorate[] };

interface Container {
  getModuleByKey(key: string): NestModule;
  addProvider(provider: CarryingProvider, moduleKey: string, ...rest: unknown[]): unknown;
  addInjectable(
    provider: CarryingProvider,
    moduleKey: string,
    subtype: unknown,
    host?: unknown,
  ): unknown;
}

/** A property and no WeakMap, because older versions of Nest replace each wrapper with a copy before they build. */
const PLACEHOLDER = Symbol('placeholder');

type HeldWrapper = Wrapper & {
  [PLACEHOLDER]?: { readonly type: Type<unknown>; readonly restoreClass: () => void };
};

let isIntercepted = false;

/**
 * Decorates one provider of a class, and leaves the class itself unchanged. Nest scans the real
 * class. We then swap in a placeholder class, which has the same metadata and also injects the
 * turnstile. When the provider may be built, `removePlaceholder()` puts the real class back.
 */
export function withPlaceholder<T>(
  provider: Type<T> | ClassProvider<T>,
  decorate: Decorate,
): ClassProvider<T> {
  if (!isIntercepted) interceptScans();
  isIntercepted = true;
  requirePatches(
    'withInstantiationOrder()',
    'addProvider',
    'addInjectable',
    'insertEnhancerMetadataCache',
  );
  const isBareClass = typeof provider === 'function';
  const custom: CarryingProvider = isBareClass
    ? { provide: provider, useClass: provider }
    : provider;
  const carrier = { ...custom, [DECORATORS]: [...(custom[DECORATORS] ?? []), decorate] };
  // Before 12, Nest looks for guards, pipes and the like only on what seems to be a class.
  const parent = isBareClass ? provider : Reflect.getPrototypeOf(provider);
  return Object.setPrototypeOf(carrier, parent) as ClassProvider<T>;
}

/** Also returns the placeholder after its removal, because it carries the provider's declarations. */
export function placeholderOf(wrapper: HeldWrapper): Type<unknown> | undefined {
  return wrapper[PLACEHOLDER]?.type;
}

export function realMetatypeOf(wrapper: Wrapper): Wrapper['metatype'] {
  const { metatype } = wrapper;
  return metatype && metatype === placeholderOf(wrapper)
    ? (Reflect.getPrototypeOf(metatype) as Type)
    : metatype;
}

export function removePlaceholder(wrapper: HeldWrapper): void {
  wrapper[PLACEHOLDER]?.restoreClass();
}

function interceptScans(): void {
  const container = NestContainer.prototype as unknown as Container;
  patch(container, 'addProvider', (add, args, self) => {
    const result = add(...args);
    if (isCarrier(args[0])) insertPlaceholder(args[0], self.getModuleByKey(args[1]).providers);
    return result;
  });
  patch(container, 'addInjectable', (add, [provider, moduleKey, subtype, host], self) => {
    const result = add(provider, moduleKey, subtype, tokenOf(host));
    if (isCarrier(provider)) {
      insertPlaceholder(provider, self.getModuleByKey(moduleKey).injectables);
    }
    return result;
  });
  patch(GraphInspector.prototype, 'insertEnhancerMetadataCache', (insert, [entry]) =>
    insert({ ...entry, classRef: tokenOf(entry.classRef) as Type }),
  );
}

function isCarrier(provider: unknown): provider is CarryingProvider {
  return isObject(provider) && DECORATORS in provider;
}

function tokenOf(host: unknown): unknown {
  return isCarrier(host) ? host.provide : host;
}

function insertPlaceholder(provider: CarryingProvider, wrappers: Map<unknown, Wrapper>): void {
  const wrapper = wrappers.get(provider.provide) as HeldWrapper;
  const real = provider.useClass as Type<unknown>;
  const restoreClass = (): void => {
    for (const each of [wrapper, wrappers.get(provider.provide)]) {
      if (each?.metatype === placeholder) each.metatype = real;
    }
  };
  // Nest calls the placeholder only in an app without `forRoot()`, where nothing removes it earlier.
  const placeholder = function (...args: unknown[]): unknown {
    restoreClass();
    return new real(...args);
  } as unknown as Type<unknown>;

  Object.setPrototypeOf(placeholder, real);
  Object.defineProperties(placeholder, {
    name: { value: real.name },
    prototype: { value: real.prototype as object },
  });
  for (const key of Reflect.getOwnMetadataKeys(real)) {
    if (key !== DECLARATIONS) {
      Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, real), placeholder);
    }
  }
  injectTurnstile(placeholder);
  provider[DECORATORS]?.forEach((decorate) => decorate(placeholder));
  wrapper[PLACEHOLDER] = { type: placeholder, restoreClass };
  wrapper.metatype = placeholder;
}
