import type { ApplicationConfig } from '@nestjs/core';
import { reachable } from '../common/graph.js';
import { isObject } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import { addDeclaredEntrances } from '../entrances/declared-source.js';
import { CATALOGUE } from '../integrations/catalogue.js';
import type { Integration, IntegrationContext } from '../integrations/integration.js';
import type { QueueFactories } from '../integrations/queue-factories.js';
import { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import type { AppContainer } from '../nest/app-container.js';
import type { ServingContext } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { App } from './app.js';
import type { Linker } from './linker.js';
import { awaitDeclaredValues } from './verification.js';

/** Loads the integrations of the packages that an app uses, and tells them how far the boot has come. */
export class IntegrationLoader {
  private readonly attached: Integration[] = [];

  constructor(
    private readonly app: App,
    private readonly linker: Linker,
    private readonly queues: QueueFactories,
  ) {}

  async load(config: ApplicationConfig): Promise<void> {
    const { settings, wiring, isSwitchedOff } = this.app;
    const { container } = wiring;
    // The integrations load one after another: in ESM, Jest cannot load two files at once that import the
    // same third.
    for (const key of isSwitchedOff ? [] : [...settings.integrations, 'terminus' as const]) {
      // A provider of the package that a test has replaced with a mock does not count.
      const providers = CATALOGUE[key]
        .find(container)
        .map((wrapper) => container.describe(wrapper))
        .filter(({ isOverridden, supply }) => !isOverridden || supply === 'class');
      if (providers.length === 0) continue;
      await this.whenLinked();
      const { attach } = await CATALOGUE[key].load();
      this.attached.push(attach(providers, this.contextFor(key, config)));
    }
    this.queues.finishLoading();
  }

  onCreated(context: ServingContext): void {
    this.attached.forEach((integration) => integration.onCreated?.(context));
  }

  beforeHooks(): void {
    const { gate, wiring, isSwitchedOff } = this.app;
    if (!isSwitchedOff) addDeclaredEntrances(wiring.container, gate);
    this.attached.forEach((integration) => integration.beforeHooks?.());
  }

  /** An entrance may ask for the components before the boot has checked them. The boot reports any error. */
  private whenLinked(): Promise<unknown> {
    const { wiring } = this.app;
    return this.linker.linked
      .then(() => awaitDeclaredValues(wiring, wiring.container.loadedCandidates))
      .catch(ignore);
  }

  private contextFor(key: keyof typeof CATALOGUE, config: ApplicationConfig): IntegrationContext {
    const { gate, wiring, explorer, hooks } = this.app;
    return {
      gate,
      container: wiring.container,
      config,
      queues: this.queues,
      built: explorer.built,
      phaseOfComponent: (providers) =>
        explorer.discovered.find(({ provider }) => providers.includes(provider))?.mark.phase,
      injectsProcessor: processorCheck(wiring.container),
      aroundMicroserviceClose: (close) => hooks.aroundMicroserviceClose(close),
      has: memberCheck(key),
    };
  }
}

function memberCheck(key: keyof typeof CATALOGUE): IntegrationContext['has'] {
  let hasWarned = false;
  return (target, ...members) => {
    const missing = members.find((name) => !isObject(target) || !Reflect.get(target, name));
    if (missing === undefined) return true;
    if (!hasWarned) warnOfMissingMember(key, missing);
    hasWarned = true;
    return false;
  };
}

function warnOfMissingMember(key: keyof typeof CATALOGUE, member: string): void {
  const { packageName, lowest, newMembers } = CATALOGUE[key];
  const update = newMembers?.includes(member)
    ? `Update ${packageName} to ${lowest} or later`
    : `If that version is below ${lowest}, update ${packageName}. Otherwise update nestjs-ordered-lifecycle`;
  logger.warn(
    `This version of ${packageName} has no "${member}" where it was expected, so that work is left to Nest, and a shutdown may cut it off. ${update}, or set integrations: { ${key}: false }.`,
  );
}

function processorCheck(container: AppContainer): IntegrationContext['injectsProcessor'] {
  /** Nothing below these providers is the processor, so no later search has to visit them again. */
  const cleared = new Set<AppProvider>();
  return (provider) => {
    const reached = [
      ...reachable([provider], (each) => (cleared.has(each) ? [] : container.injectedBy(each))),
    ];
    if (reached.some(({ token }) => token === LifecycleProcessor)) return true;
    reached.forEach((each) => cleared.add(each));
    return false;
  };
}
