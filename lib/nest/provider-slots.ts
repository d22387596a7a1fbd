import type { InjectionToken, Provider, ValueProvider } from '@nestjs/common';
import type { AppContainer } from './app-container.js';
import type { AppProvider } from './app-provider.js';
import type { NestModule, Wrapper } from './nest-internals.js';

/**
 * Changes the providers of one of the library's modules after Nest has scanned it, which no public
 * API allows. The changes can be undone if the lazy load that needed them fails.
 */
export class ProviderSlots {
  private readonly replaced = new Map<InjectionToken, Wrapper | undefined>();

  constructor(
    private readonly container: AppContainer,
    private readonly module: NestModule,
  ) {}

  has(token: string): boolean {
    return this.module.providers.has(token);
  }

  get(token: string): AppProvider {
    return this.container.describe(this.module.getProviderByKey(token));
  }

  put(token: string, wrapper: Wrapper): void {
    this.remember(token);
    this.module.providers.set(token, wrapper);
  }

  /** Adds the providers anew and unbuilt, except where a test double has taken one's place. */
  renew(providers: readonly Provider[], exported: readonly string[]): void {
    for (const provider of providers) {
      const token = (provider as ValueProvider).provide as string;
      if (this.has(token) && this.get(token).isOverridden) continue;
      this.remember(token);
      this.module.addProvider(provider);
    }
    exported.forEach((token) => this.module.exports.add(token));
  }

  undo(): void {
    for (const [token, wrapper] of this.replaced) {
      if (wrapper) this.module.providers.set(token, wrapper);
      else this.module.providers.delete(token);
    }
  }

  private remember(token: string): void {
    if (!this.replaced.has(token)) this.replaced.set(token, this.module.providers.get(token));
  }
}
