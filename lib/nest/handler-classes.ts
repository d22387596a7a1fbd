import { types } from 'node:util';
import type { ApplicationConfig } from '@nestjs/core';
import { hasMethod, isObject } from '../common/instance-inspection.js';
import type { AppContainer } from './app-container.js';
import type { AppProvider } from './app-provider.js';
import { ENHANCER_TOKENS, readEnhancers } from './enhancer-lists.js';

// The classes whose code runs for a request or a message.

export function controllersOf(container: AppContainer): AppProvider[] {
  return container.loadedModules
    .flatMap(({ controllers }) => [...controllers.values()])
    .map((wrapper) => container.describe(wrapper));
}

/** The guards, interceptors, pipes, filters and middleware that may run around any controller. */
export function classesAroundControllers(
  container: AppContainer,
  config: ApplicationConfig,
): AppProvider[] {
  const { loadedModules, middleware } = container;
  const ofRoutes = loadedModules.flatMap(({ injectables }) => [...injectables.values()]);
  // A middleware that is a function can use whatever the module that applies it injects.
  const modules = loadedModules
    .filter(({ metatype }) => hasMethod(metatype.prototype, 'configure'))
    .map((module) => module.getProviderByKey(module.metatype));
  return [
    ...[...ofRoutes, ...modules].map((wrapper) => container.describe(wrapper)),
    ...globalEnhancersOf(container, config),
    ...middleware,
  ];
}

/** The providers behind `APP_GUARD` and the like, and those in `useGlobalGuards(new Guard(app.get(Db)))`. */
export function globalEnhancersOf(
  container: AppContainer,
  config: ApplicationConfig,
): AppProvider[] {
  const lists = ENHANCER_TOKENS.map((token) => readEnhancers(config, token));
  const singletons = lists.flatMap((list) => list.singletons);
  const scoped = lists.flatMap((list) => list.scoped);
  const used = new Set(singletons.flatMap((each) => [each, ...fieldsOf(each)]));
  const providers =
    used.size > 0
      ? container.loadedModules.flatMap(({ providers }) => [...providers.values()])
      : [];
  return [...providers.filter(({ instance }) => used.has(instance)), ...scoped].map((wrapper) =>
    container.describe(wrapper),
  );
}

/** It runs no getter, and asks no proxy. */
function fieldsOf(instance: unknown): unknown[] {
  if (!isObject(instance) || types.isProxy(instance)) return [];
  return Object.values(Object.getOwnPropertyDescriptors(instance))
    .map(({ value }): unknown => value)
    .filter(isObject);
}
