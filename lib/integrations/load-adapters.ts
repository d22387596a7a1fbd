import { isObject } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import type { Adapter, AdapterContext, AdapterHost } from './adapter.js';
import { CATALOGUE, type IntegrationKey } from './catalogue.js';

/** Loads the adapters of the packages that an app uses. A part of one that a test has replaced does not count. */
export async function loadAdapters(
  keys: readonly IntegrationKey[],
  host: AdapterHost,
  whenLinked: () => Promise<unknown>,
): Promise<Adapter[]> {
  const adapters: Adapter[] = [];
  // One after another: in ESM, Jest cannot load two files at once that import the same third.
  for (const key of [...keys, 'terminus' as const]) {
    const providers = CATALOGUE[key]
      .find(host.container)
      .map((wrapper) => host.container.describe(wrapper))
      .filter(({ isOverridden, supply }) => !isOverridden || supply === 'class');
    if (providers.length === 0) continue;
    await whenLinked();
    const loaded = await CATALOGUE[key].load();
    adapters.push(loaded.createAdapter(providers, { ...host, has: memberCheck(key) }));
  }
  return adapters;
}

function memberCheck(key: keyof typeof CATALOGUE): AdapterContext['has'] {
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
