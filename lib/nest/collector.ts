import type { AppProvider } from './app-provider.js';
import { createDetachedModule, type Wrapper } from './nest-internals.js';
import { markAsOwnModule } from './own-modules.js';

class CollectedProviders {}
markAsOwnModule(CollectedProviders);

/**
 * Builds a factory provider that injects one or more providers, whichever modules hide them. No
 * public API makes a dependency on a provider that is not exported.
 */
export function createCollector(
  token: string,
  dependencies: readonly AppProvider[],
  collect: (instances: unknown[]) => unknown,
): Wrapper {
  const scope = createDetachedModule(dependencies[0].host, CollectedProviders);
  const inject = dependencies.map(({ wrapper }, index) => {
    const key = `dependency ${index}`;
    scope.providers.set(key, wrapper);
    return key;
  });
  scope.addProvider({ provide: token, inject, useFactory: (...all: unknown[]) => collect(all) });
  return scope.getProviderByKey(token);
}
