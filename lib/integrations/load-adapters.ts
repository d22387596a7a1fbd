import { isObject } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Adapter, AdapterContext, AdapterHost } from './adapter.js';
import { CATALOGUE, type IntegrationKey } from './catalogue.js';

export type FoundIntegrations = ReadonlyMap<IntegrationKey, readonly AppProvider[]>;

/** The packages that an app uses. A part of one that a test has replaced does not count. */
export function findIntegrations(
  keys: readonly IntegrationKey[],
  container: AppContainer,
): FoundIntegrations {
  const found = new Map<IntegrationKey, AppProvider[]>();
  for (const key of keys) {
    const providers = CATALOGUE[key]
      .find(container)
      .map((wrapper) => container.describe(wrapper))
      .filter(({ isOverridden, supply }) => !isOverridden || supply === 'class');
    if (providers.length > 0) found.set(key, providers);
  }
  return found;
}

export function loadAdapters(found: FoundIntegrations, host: AdapterHost): Promise<Adapter[]> {
  return Promise.all(
    Array.from(found, async ([key, providers]) => {
      const { createAdapter } = await CATALOGUE[key].load();
      return createAdapter(providers, { ...host, has: memberCheck(key) });
    }),
  );
}

function memberCheck(key: IntegrationKey): AdapterContext['has'] {
  let hasWarned = false;
  return (target, ...members) => {
    const missing = members.find((name) => !isObject(target) || !Reflect.get(target, name));
    if (missing === undefined) return true;
    if (!hasWarned) {
      logger.warn(
        `This version of ${CATALOGUE[key].packageName} has no "${missing}" where it was expected, so that work is left to Nest, and a shutdown may cut it off. Update nestjs-ordered-lifecycle, or set integrations: { ${key}: false }.`,
      );
    }
    hasWarned = true;
    return false;
  };
}
