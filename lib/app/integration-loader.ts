import type { ApplicationConfig } from '@nestjs/core';
import { isObject } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import { addDeclaredEntrances } from '../entrances/declared-source.js';
import type { Adapter, AdapterContext, AdapterHost } from '../integrations/adapter.js';
import { CATALOGUE, type IntegrationKey } from '../integrations/catalogue.js';
import type { QueueFactories } from '../integrations/queue-factories.js';
import type { ServingContext } from '../nest/app-contexts.js';
import type { App } from './app.js';
import type { Linker } from './linker.js';
import { awaitDeclaredValues } from './verification.js';

/** Loads the adapters of the packages that an app uses. A part of one that a test has replaced does not count. */
async function loadAdapters(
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

export class IntegrationLoader {
  private adapters: Adapter[] = [];
  constructor(
    private readonly app: App,
    private readonly linker: Linker,
    private readonly queues: QueueFactories,
  ) {}

  async load(config: ApplicationConfig): Promise<void> {
    const { settings, gate, http, wiring, explorer, hooks, isSwitchedOff } = this.app;
    const { queues, linker } = this;
    if (isSwitchedOff) return queues.finishLoading();
    const { container } = wiring;
    const host: AdapterHost = {
      gate,
      http,
      container,
      config,
      queues,
      built: explorer.built,
      isComponent: (provider) => explorer.discovered.some((each) => each.provider === provider),
      aroundEarlyClose: (close) => hooks.aroundMicroserviceClose(close),
    };
    // An entrance may ask for the components before the boot has checked them.
    const whenLinked = (): Promise<unknown> =>
      linker.linked
        .then(() => awaitDeclaredValues(wiring, container.loadedCandidates))
        .catch(ignore);
    this.adapters = await loadAdapters(settings.integrations, host, whenLinked);
    queues.finishLoading();
  }

  onCreated(context: ServingContext): void {
    this.adapters.forEach((adapter) => adapter.onCreated?.(context));
  }

  beforeHooks(): void {
    const { gate, wiring, isSwitchedOff } = this.app;
    if (!isSwitchedOff) addDeclaredEntrances(wiring.container, gate);
    this.adapters.forEach((adapter) => adapter.beforeHooks?.());
  }
}
