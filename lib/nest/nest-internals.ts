import type { Provider, Type } from '@nestjs/common';
import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import type { Module } from '@nestjs/core/injector/module.js';

export type Wrapper = InstanceWrapper<unknown>;
export type NestModule = Module;

/** The private part of a `Module` that is used here. */
interface ModuleInternals {
  readonly container: {
    getDynamicMetadataByToken(token: string, key: string): unknown[] | undefined;
  };
  readonly constructor: new (type: Type<unknown>, container: unknown) => NestModule;
}

function declared(module: NestModule, key: 'providers' | 'imports'): unknown[] {
  const { container } = module as unknown as ModuleInternals;
  return [
    ...((Reflect.getMetadata(key, module.metatype) as unknown[] | undefined) ?? []),
    ...(container.getDynamicMetadataByToken(module.token, key) ?? []),
  ];
}

/**
 * The providers as the module's author wrote them. `overrideProvider()` rewrites a wrapper in
 * place, and no public API remembers what it replaced.
 */
export function declaredProviders(module: NestModule): Provider[] {
  return declared(module, 'providers') as Provider[];
}

/** The imports as written. `Module#imports` also has every global module. */
export function declaredImports(module: NestModule): unknown[] {
  return declared(module, 'imports');
}

/** A module of the same app that is not in its container, so no hook or discovery visits it. */
export function createDetachedModule(neighbour: NestModule, type: Type<unknown>): NestModule {
  const { constructor, container } = neighbour as unknown as ModuleInternals;
  return new constructor(type, container);
}

/** Nest's `NestContainer`, which all modules and contexts of one app share. */
export function containerOf(module: NestModule): object {
  return (module as unknown as ModuleInternals).container;
}

/** The injectable `ModulesContainer` is a `Map`, which stops working behind an `instanceDecorator`'s proxy. */
export function modulesOf(moduleRef: ModuleRef): ModulesContainer {
  return (
    moduleRef as unknown as { container: { getModules(): ModulesContainer } }
  ).container.getModules();
}

const hostsOfMiddleware = new WeakMap<Wrapper, NestModule>();

/** Nest gives the wrapper of a middleware no `host`. Read the middleware through this, so that `hostOf()` works. */
export function middlewareOf(module: NestModule): Wrapper[] {
  const wrappers = [...module.middlewares.values()];
  wrappers.forEach((wrapper) => hostsOfMiddleware.set(wrapper, module));
  return wrappers;
}

export function hostOf(wrapper: Wrapper): NestModule {
  return wrapper.host ?? (hostsOfMiddleware.get(wrapper) as NestModule);
}
