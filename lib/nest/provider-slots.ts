import type { InjectionToken, Provider, ValueProvider } from '@nestjs/common';
import { ignore } from '../common/promises.js';
import type { AppContainer } from './app-container.js';
import type { AppProvider } from './app-provider.js';
import { findVisible } from './injections.js';
import { createDetachedModule, type NestModule, type Wrapper } from './nest-internals.js';
import { markAsOwnModule } from './own-modules.js';
import { patch } from './patches.js';
import { TURNSTILE } from './turnstile.js';

/** Changes the providers of one of the library's modules after Nest has scanned it, which no public API allows. */
export class ProviderSlots {
  constructor(
    protected readonly container: AppContainer,
    protected readonly module: NestModule,
  ) {}

  has(token: string): boolean {
    return this.module.providers.has(token);
  }

  get(token: string): AppProvider {
    return this.container.describe(this.module.getProviderByKey(token));
  }

  put(token: string, wrapper: Wrapper): void {
    this.module.providers.set(token, wrapper);
  }
}

/** New providers for a module, which only one lazy load sees until it has succeeded. */
export class StagedSlots extends ProviderSlots {
  private readonly staged = new Set<InjectionToken>();
  private readonly exported = new Set<string>();

  constructor(
    container: AppContainer,
    private readonly target: NestModule,
  ) {
    super(container, createDetachedModule(target, target.metatype));
    this.put(TURNSTILE, findVisible(target, TURNSTILE) as Wrapper);
  }

  /** Adds new, unbuilt copies of the providers. A provider that a test has overridden stays as it is. */
  renew(providers: readonly Provider[], exported: readonly string[]): void {
    for (const provider of providers) {
      const token = (provider as ValueProvider).provide as string;
      const current = this.target.providers.get(token);
      if (current && this.container.describe(current).isOverridden) this.put(token, current);
      else this.module.addProvider(provider);
      this.staged.add(token);
    }
    exported.forEach((token) => this.exported.add(token));
  }

  /** Adds a value that is computed when it is first read. A provider that a test has overridden stays as it is. */
  putLazy(token: string, getValue: () => unknown): AppProvider {
    this.renew([{ provide: token, useValue: null }], []);
    const provider = this.get(token);
    if (provider.isOverridden) return provider;
    const host = { isResolved: true };
    Object.defineProperty(host, 'instance', { get: getValue, set: ignore, enumerable: true });
    provider.wrapper.getInstanceByContextId = () =>
      host as ReturnType<Wrapper['getInstanceByContextId']>;
    return provider;
  }

  /**
   * Puts the exported providers into the modules themselves, where Nest looks first. Returns the
   * function that takes them out again.
   */
  showTo(modules: readonly NestModule[]): () => void {
    const shown = modules.flatMap(({ providers }) =>
      [...this.exported]
        .filter((token) => !providers.has(token))
        .map((token) => ({ providers, token })),
    );
    shown.forEach(({ providers, token }) =>
      providers.set(token, this.module.getProviderByKey(token)),
    );
    return () => shown.forEach(({ providers, token }) => providers.delete(token));
  }

  /** Makes the new providers visible to the whole app. */
  publish(): void {
    this.staged.forEach((token) =>
      this.target.providers.set(token, this.module.getProviderByKey(token)),
    );
    this.exported.forEach((token) => this.target.exports.add(token));
  }
}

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

/**
 * Keeps Nest from looking for hooks on the providers with text tokens in one of our own modules.
 * Nest 10 and 11 recurse once for each provider of a module when they call a hook, and a few
 * thousand providers overflow the stack.
 */
export function hideFromHooks(module: NestModule): void {
  patch(module, 'getNonAliasProviders', (getProviders) =>
    getProviders().filter(([token]) => typeof token !== 'string'),
  );
}
