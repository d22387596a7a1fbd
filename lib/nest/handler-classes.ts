import { types } from 'node:util';
import type { ApplicationConfig } from '@nestjs/core';
import { hasMethod, isObject } from '../common/instance-inspection.js';
import type { AppContainer } from './app-container.js';
import type { AppProvider } from './app-provider.js';
import type { Wrapper } from './nest-internals.js';

// The classes whose code runs for a request or a message.

export function controllersOf(container: AppContainer): AppProvider[] {
  return container.loadedModules
    .flatMap(({ controllers }) => [...controllers.values()])
    .map((wrapper) => container.describe(wrapper));
}

/** All guards, interceptors, pipes and filters of the app that are providers. */
export function enhancersOf(container: AppContainer, config: ApplicationConfig): AppProvider[] {
  const ofHandlers = container.loadedModules
    .flatMap(({ injectables }) => [...injectables.values()])
    .map((wrapper) => container.describe(wrapper));
  return [...ofHandlers, ...globalEnhancersOf(container, config)];
}

/** A middleware that is a function can use whatever the module that applies it injects. */
export function middlewareClassesOf(container: AppContainer): AppProvider[] {
  const modules = container.loadedModules
    .filter(({ metatype }) => hasMethod(metatype.prototype, 'configure'))
    .map((module) => container.describe(module.getProviderByKey(module.metatype)));
  return [...container.middleware, ...modules];
}

/** The providers behind `APP_GUARD` and the like, and those in `useGlobalGuards(new Guard(app.get(Db)))`. */
export function globalEnhancersOf(
  container: AppContainer,
  config: ApplicationConfig,
): AppProvider[] {
  const singletons: object[] = [
    ...config.getGlobalGuards(),
    ...config.getGlobalInterceptors(),
    ...config.getGlobalPipes(),
    ...config.getGlobalFilters(),
  ];
  const used = new Set(singletons.flatMap((each) => [each, ...fieldsOf(each)]));
  const scoped: Wrapper[] = [
    ...config.getGlobalRequestGuards(),
    ...config.getGlobalRequestInterceptors(),
    ...config.getGlobalRequestPipes(),
    ...config.getGlobalRequestFilters(),
  ];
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
