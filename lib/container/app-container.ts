import { Inject, Injectable, type Provider } from '@nestjs/common';
import { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { append } from '../common/multimap.js';
import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';
import { label, printable, tokenName } from '../common/text.js';
import { dereference } from '../common/token.js';
import { AppProvider, type ProviderRole } from './app-provider.js';
import { injectedBy, requiredBy, usesForwardRef } from './injections.js';
import { findVisible } from './module-visibility.js';
import { declaredProviders, type NestModule, type Wrapper } from './nest-internals.js';
import { hasDefaultScope } from './settlement.js';

/** The providers of one app, in registration order, and what they inject. */
@Injectable()
export class AppContainer {
  private readonly byWrapper = new Map<Wrapper, AppProvider>();
  private readonly byModule = new Map<NestModule, AppProvider[]>();
  private readonly loading = new Set<NestModule>();
  private byToken?: Map<unknown, AppProvider[]>;
  private changes = 0;

  constructor(
    @Inject(DiscoveryService) private readonly discovery: DiscoveryService,
    @Inject(ModulesContainer) private readonly nestModules: ModulesContainer,
  ) {}

  /** Changes whenever a lazy load ends. */
  get revision(): number {
    return this.changes;
  }

  get modules(): NestModule[] {
    return [...this.nestModules.values()];
  }

  /** Includes those of lazy modules that are still loading. */
  get providers(): AppProvider[] {
    return this.providersOf(this.byModule.keys());
  }

  get loadedProviders(): AppProvider[] {
    return this.providersOf([...this.byModule.keys()].filter((key) => !this.loading.has(key)));
  }

  /** Nest adds middleware when the app is initialised, long after everything else. */
  get middleware(): AppProvider[] {
    return this.modules.flatMap((host) =>
      [...host.middlewares.values()].map(
        (wrapper) => new AppProvider(wrapper, host, 'middleware', Infinity),
      ),
    );
  }

  providersOf(modules: Iterable<NestModule>): AppProvider[] {
    const providers: AppProvider[] = [];
    for (const module of modules) {
      for (const provider of this.byModule.get(module) ?? []) providers.push(provider);
    }
    return providers;
  }

  /** Reads modules that Nest has scanned. They count as loading until `finishLoad()`. */
  beginLoad(modules: readonly NestModule[]): AppProvider[] {
    for (const module of modules) {
      this.byModule.set(module, this.read(module));
      this.loading.add(module);
    }
    this.byToken = undefined;
    return this.providersOf(modules);
  }

  finishLoad(modules: readonly NestModule[], succeeded: boolean): void {
    for (const module of modules) {
      this.loading.delete(module);
      if (!succeeded) this.byModule.delete(module);
    }
    this.byToken = undefined;
    this.changes++;
  }

  describe(wrapper: Wrapper, role: ProviderRole = 'provider', declaration?: Provider): AppProvider {
    let provider = this.byWrapper.get(wrapper);
    if (!provider) {
      provider = new AppProvider(
        wrapper,
        wrapper.host as NestModule,
        role,
        this.byWrapper.size,
        declaration,
      );
      this.byWrapper.set(wrapper, provider);
    }
    return provider;
  }

  injectedBy(provider: AppProvider): AppProvider[] {
    return injectedBy(provider.wrapper).map((wrapper) => this.describe(wrapper));
  }

  /** The injections on which Nest would wait for ever, if they formed a cycle. */
  awaitedBy(provider: AppProvider): AppProvider[] {
    return requiredBy(provider.wrapper)
      .filter((wrapper) => hasDefaultScope(wrapper) && !usesForwardRef(wrapper))
      .map((wrapper) => this.describe(wrapper));
  }

  /** Nest builds a module's providers, then its enhancers, then its controllers. */
  builtBeforeInModule({ role, host }: AppProvider): AppProvider[] {
    if (role !== 'controller' && role !== 'enhancer') return [];
    return this.providersOf([host]).filter(
      (other) => other.hasDefaultScope && other.role !== role && other.role !== 'controller',
    );
  }

  providesType(type: unknown): boolean {
    return this.providers.some(
      ({ role, declaredType }) => role === 'provider' && declaredType === type,
    );
  }

  /** The provider that a module would inject for the token, or else all that have it. */
  find(token: unknown, from?: NestModule): AppProvider[] {
    const visible = from && findVisible(from, token);
    const found = visible ? [this.describe(visible)] : (this.tokenIndex.get(token) ?? []);
    return [...new Set(found.map((provider) => this.unalias(provider)))];
  }

  /** Like `find()`, for a token that `site` names and that has to exist. */
  require(reference: unknown, from: NestModule | undefined, site: string): AppProvider[] {
    const token = dereference(reference);
    const found = this.find(token, from);
    if (found.length > 0) return found;
    throw new OrderedLifecycleError(
      'UNKNOWN_TOKEN',
      token === undefined
        ? `${site} names a forwardRef() that gives undefined. Check the import of that token: it is probably circular.`
        : `${site} names ${printable(tokenName(token))}, which no module provides. Add it to the providers of a module, or correct the token.`,
    );
  }

  requireOne(reference: unknown, from: NestModule, site: string): AppProvider {
    const found = this.require(reference, from, site);
    if (found.length === 1) return found[0];
    throw new OrderedLifecycleError(
      'AMBIGUOUS_TOKEN',
      `${site} could mean any of ${found.map(label).join(', ')}. Put it in the module that provides the one you mean, or in one that imports it.`,
    );
  }

  private unalias(provider: AppProvider): AppProvider {
    const chain = new Set([provider]);
    let target = provider;
    for (const link of chain) {
      target = link;
      if (link.supply === 'alias') this.injectedBy(link).forEach((next) => chain.add(next));
    }
    return target;
  }

  private get tokenIndex(): Map<unknown, AppProvider[]> {
    if (!this.byToken) {
      this.byToken = new Map();
      for (const provider of this.providers) {
        if (provider.role !== 'enhancer') append(this.byToken, provider.token, provider);
      }
    }
    return this.byToken;
  }

  private read(module: NestModule): AppProvider[] {
    const declarations = new Map<unknown, Provider>();
    for (const provider of declaredProviders(module)) {
      declarations.set(typeof provider === 'function' ? provider : provider.provide, provider);
    }
    const describeProvider = (wrapper: Wrapper): AppProvider =>
      wrapper.token === module.metatype
        ? this.describe(wrapper, 'module')
        : this.describe(wrapper, 'provider', declarations.get(wrapper.token));
    return [
      ...this.discovery.getProviders({}, [module]).map(describeProvider),
      ...this.discovery.getControllers({}, [module]).map((c) => this.describe(c, 'controller')),
      ...[...module.injectables.values()].map((wrapper) => this.describe(wrapper, 'enhancer')),
    ];
  }
}
