import type { ClassProvider, Type } from '@nestjs/common';
import { GraphInspector, NestContainer } from '@nestjs/core';
import { DECLARATIONS } from '../common/declarations.js';
import { isObject } from '../common/instance-inspection.js';
import type { NestModule, Wrapper } from './nest-internals.js';
import { patch, requirePatches } from './patches.js';
import { injectTurnstile } from './turnstile.js';

const DECORATORS = Symbol('decorators of the stand-in');

type Decorate = (standIn: Type<unknown>) => void;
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

/** On the wrapper itself, since older versions of Nest replace each with a copy before they build. */
const STAND_IN = Symbol('stand-in');

type HeldWrapper = Wrapper & {
  [STAND_IN]?: { readonly type: Type<unknown>; readonly dismiss: () => void };
};

let isIntercepted = false;

/**
 * Decorates one provider of a class, and leaves the class as it is. Nest scans the class itself.
 * From then until the provider's turn, a stand-in with the same metadata waits at the turnstile.
 */
export function withStandIn<T>(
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

/** It stays known, for what was declared on it. */
export function standInOf(wrapper: HeldWrapper): Type<unknown> | undefined {
  return wrapper[STAND_IN]?.type;
}

export function realMetatypeOf(wrapper: Wrapper): Wrapper['metatype'] {
  const { metatype } = wrapper;
  return metatype && metatype === standInOf(wrapper)
    ? (Reflect.getPrototypeOf(metatype) as Type)
    : metatype;
}

export function dismissStandIn(wrapper: HeldWrapper): void {
  wrapper[STAND_IN]?.dismiss();
}

function interceptScans(): void {
  const container = NestContainer.prototype as unknown as Container;
  patch(container, 'addProvider', (add, args, self) => {
    const result = add(...args);
    if (isCarrier(args[0])) placeStandIn(args[0], self.getModuleByKey(args[1]).providers);
    return result;
  });
  patch(container, 'addInjectable', (add, [provider, moduleKey, subtype, host], self) => {
    const result = add(provider, moduleKey, subtype, tokenOf(host));
    if (isCarrier(provider)) placeStandIn(provider, self.getModuleByKey(moduleKey).injectables);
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

function placeStandIn(provider: CarryingProvider, wrappers: Map<unknown, Wrapper>): void {
  const wrapper = wrappers.get(provider.provide) as HeldWrapper;
  const real = provider.useClass as Type<unknown>;
  const dismiss = (): void => {
    for (const each of [wrapper, wrappers.get(provider.provide)]) {
      if (each?.metatype === standIn) each.metatype = real;
    }
  };
  // It is only ever called in an app that has no turnstile.
  const standIn = function (...args: unknown[]): unknown {
    dismiss();
    return new real(...args);
  } as unknown as Type<unknown>;

  Object.setPrototypeOf(standIn, real);
  Object.defineProperties(standIn, {
    name: { value: real.name },
    prototype: { value: real.prototype as object },
  });
  for (const key of Reflect.getOwnMetadataKeys(real)) {
    if (key !== DECLARATIONS) {
      Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, real), standIn);
    }
  }
  injectTurnstile(standIn);
  provider[DECORATORS]?.forEach((decorate) => decorate(standIn));
  wrapper[STAND_IN] = { type: standIn, dismiss };
  wrapper.metatype = standIn;
}
