import type { ApplicationConfig } from '@nestjs/core';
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

/** The providers behind `APP_GUARD` and the like, and behind `useGlobalGuards(app.get(Guard))`. */
export function globalEnhancersOf(
  container: AppContainer,
  config: ApplicationConfig,
): AppProvider[] {
  const singletons = new Set<unknown>([
    ...config.getGlobalGuards(),
    ...config.getGlobalInterceptors(),
    ...config.getGlobalPipes(),
    ...config.getGlobalFilters(),
  ]);
  const scoped: Wrapper[] = [
    ...config.getGlobalRequestGuards(),
    ...config.getGlobalRequestInterceptors(),
    ...config.getGlobalRequestPipes(),
    ...config.getGlobalRequestFilters(),
  ];
  const providers =
    singletons.size > 0
      ? container.loadedModules.flatMap(({ providers }) => [...providers.values()])
      : [];
  return [...providers.filter(({ instance }) => singletons.has(instance)), ...scoped].map(
    (wrapper) => container.describe(wrapper),
  );
}
