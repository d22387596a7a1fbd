import type { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { OrderedLifecycleError } from '../common/errors.js';
import { append } from '../common/multimap.js';
import { label, printable, tokenName } from '../common/text.js';
import { dereference } from '../common/token.js';
import { AppProvider } from './app-provider.js';
import { injectedBy, requiredBy, usesForwardRef } from './injections.js';
import { ModuleContents } from './module-contents.js';
import { findVisible } from './module-visibility.js';
import type { MovedHooks } from './moved-hooks.js';
import type { NestModule, Wrapper } from './nest-internals.js';
import { hasDefaultScope, isSettled, settlementOf } from './settlement.js';

/** The providers of one app, in registration order, and what they inject. */
export class AppContainer {
  private readonly contents = new Map<NestModule, ModuleContents>();
  private readonly described = new WeakMap<Wrapper, AppProvider>();
  /** With the number of loads that need each. */
  private readonly loading = new Map<NestModule, number>();
  private linking?: ReadonlySet<NestModule>;
  private byToken?: Map<unknown, Wrapper[]>;
  private wrappersRead = 0;
  private changes = 0;

  constructor(
    private readonly discovery: DiscoveryService,
    private readonly nestModules: ModulesContainer,
    /** The tokens of the library's own providers, which declare nothing. */
    private readonly plumbing: ReadonlySet<unknown>,
    readonly movedHooks: MovedHooks,
  ) {}

  /** Changes whenever a lazy load ends, or scans again what another is loading. */
  get revision(): number {
    return this.changes;
  }

  get modules(): NestModule[] {
    return [...this.nestModules.values()];
  }

  /** Without those of lazy loads that have failed or are under way. */
  get loadedModules(): NestModule[] {
    return this.loaded.map(({ module }) => module);
  }

  /** All that may have declared something, also in the modules that are being linked. */
  get candidates(): AppProvider[] {
    return candidatesOf([...this.contents.values()].filter(({ module }) => this.sees(module)));
  }

  get loadedCandidates(): AppProvider[] {
    return candidatesOf(this.loaded);
  }

  get gateways(): Wrapper[] {
    return [...this.contents.values()].flatMap(({ gateways }) => gateways);
  }

  /** False with a `forwardRef`, which Nest notes when it meets it, or an on-demand provider. */
  get awaitsEveryInjection(): boolean {
    const isAwaited = (wrapper: Wrapper): boolean =>
      !wrapper.forwardRef && (hasDefaultScope(wrapper) || injectedBy(wrapper).length === 0);
    return [...this.contents.values()].every(({ wrappers }) => wrappers.every(isAwaited));
  }

  /** Nest adds middleware when the app is initialised, long after everything else. */
  get middleware(): AppProvider[] {
    return this.modules
      .filter(({ middlewares }) => middlewares.size > 0)
      .flatMap((host) =>
        [...host.middlewares.values()].map(
          (wrapper) => new AppProvider(wrapper, host, 'middleware', Infinity),
        ),
      );
  }

  /** Reads modules that Nest has scanned, and returns their candidates and those of the shared ones. */
  beginLoad(scanned: readonly NestModule[], shared: readonly NestModule[] = []): AppProvider[] {
    this.byToken = undefined;
    if (scanned.some((module) => this.loading.has(module))) this.changes++;
    for (const module of [...scanned, ...shared.filter((each) => !this.contents.has(each))]) {
      const contents = new ModuleContents(module, this.discovery, this.wrappersRead);
      this.wrappersRead += contents.wrappers.length;
      this.contents.set(module, contents);
      contents.classify(this.plumbing, (wrapper, index) => this.describe(wrapper, index));
    }
    const modules = [...scanned, ...shared];
    modules.forEach((module) => this.loading.set(module, (this.loading.get(module) ?? 0) + 1));
    return candidatesOf(modules.map((module) => this.contents.get(module) as ModuleContents));
  }

  /** What these modules import, and Nest has scanned for another load that is under way or has failed. */
  sharedWithOtherLoads(scanned: readonly NestModule[]): NestModule[] {
    const reached = new Set(scanned);
    for (const { imports } of reached) {
      for (const module of imports) {
        if (module && (this.loading.has(module) || !this.contents.has(module))) reached.add(module);
      }
    }
    return [...reached].slice(scanned.length);
  }

  /** Runs `link` with no view of other loads that are under way, since any of those may fail. */
  isolate<T>(modules: readonly NestModule[], link: () => T): T {
    const reached = new Set(modules);
    for (const module of reached) {
      module.imports.forEach((imported) => imported && reached.add(imported));
    }
    this.linking = reached;
    try {
      return link();
    } finally {
      this.linking = undefined;
    }
  }

  sees(module: NestModule): boolean {
    return !this.linking || this.linking.has(module) || !this.loading.has(module);
  }

  /** Whether Nest has added a provider to the module since it was read. */
  hasGrown(module: NestModule): boolean {
    return module.providers.size > (this.contents.get(module)?.providerCount ?? 0);
  }

  /** A module stays if any load that needs it succeeds. */
  finishLoad(modules: readonly NestModule[], succeeded: boolean): void {
    for (const module of modules) {
      const loads = this.loading.get(module);
      if (!succeeded && loads !== undefined && loads > 1) {
        this.loading.set(module, loads - 1);
        continue;
      }
      this.loading.delete(module);
      if (!succeeded && loads === 1) this.contents.delete(module);
    }
    if (!succeeded) this.byToken = undefined;
    this.changes++;
  }

  /** For a load that has succeeded, and then clashes with one beside it. */
  unload(modules: readonly NestModule[]): void {
    modules.forEach((module) => this.loading.set(module, 1));
    this.finishLoad(modules, false);
  }

  has(module: NestModule): boolean {
    return this.contents.has(module);
  }

  /** Gives the same description each time. `index` saves looking for its place in its module. */
  describe(wrapper: Wrapper, index?: number): AppProvider {
    let provider = this.described.get(wrapper);
    if (!provider) {
      const host = wrapper.host as NestModule;
      // A wrapper that the library has added comes after all that were read.
      provider =
        this.contents.get(host)?.describe(wrapper, index) ??
        new AppProvider(wrapper, host, 'provider', this.wrappersRead++);
      this.described.set(wrapper, provider);
    }
    return provider;
  }

  isPlumbing({ token }: Wrapper): boolean {
    return this.plumbing.has(token);
  }

  /** Also those of the loads that are under way. */
  get unbuilt(): AppProvider[] {
    return this.wrappers
      .filter((wrapper) => !isSettled(wrapper))
      .map((wrapper) => this.describe(wrapper));
  }

  findUnbuilt(): AppProvider | undefined {
    return this.unbuilt.find(({ host }) => !this.loading.has(host));
  }

  async hasFailedProvider(): Promise<boolean> {
    const settled = this.wrappers.filter(
      (wrapper) => hasDefaultScope(wrapper) && !wrapper.async && isSettled(wrapper),
    );
    return (await Promise.allSettled(settled.map(settlementOf))).some(
      ({ status }) => status === 'rejected',
    );
  }

  findAllInjected(): Set<Wrapper> {
    return new Set(this.wrappers.flatMap(injectedBy));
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
    return (this.contents.get(host)?.wrappers ?? [])
      .map((wrapper) => this.describe(wrapper))
      .filter(
        (other) => other.hasDefaultScope && other.role !== role && other.role !== 'controller',
      );
  }

  providesType(type: unknown): boolean {
    return this.candidates.some(
      ({ role, declaredType }) => role === 'provider' && declaredType === type,
    );
  }

  /** The provider that a module would inject for the token, or else all that have it. */
  find(token: unknown, from?: NestModule): AppProvider[] {
    const visible = from && findVisible(from, token);
    const found = visible ? [visible] : (this.tokenIndex.get(token) ?? []);
    return [...new Set(found.map((wrapper) => this.unalias(this.describe(wrapper))))];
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

  unalias(provider: AppProvider): AppProvider {
    const chain = new Set([provider]);
    let target = provider;
    for (const link of chain) {
      target = link;
      if (link.supply === 'alias') this.injectedBy(link).forEach((next) => chain.add(next));
    }
    return target;
  }

  private get wrappers(): Wrapper[] {
    return [...this.contents.values()].flatMap(({ wrappers }) => wrappers);
  }

  private get loaded(): ModuleContents[] {
    return [...this.contents.values()].filter(({ module }) => !this.loading.has(module));
  }

  private get tokenIndex(): Map<unknown, Wrapper[]> {
    if (!this.byToken) {
      this.byToken = new Map();
      for (const { addressable } of this.contents.values()) {
        for (const wrapper of addressable) append(this.byToken, wrapper.token, wrapper);
      }
    }
    return this.byToken;
  }
}

function candidatesOf(modules: readonly ModuleContents[]): AppProvider[] {
  return modules.flatMap(({ candidates }) => candidates);
}
