import type { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { OrderedLifecycleError } from '../common/errors.js';
import { reachable } from '../common/graph.js';
import { append } from '../common/multimap.js';
import { printable, summarize, tokenName } from '../common/text.js';
import { dereference } from '../common/token.js';
import { AppProvider } from './app-provider.js';
import { findVisible, injectedBy, requiredBy, usesForwardRef } from './injections.js';
import { identify } from './instance-identity.js';
import { ModuleContents } from './module-contents.js';
import type { MovedHooks } from './moved-hooks.js';
import { hostOf, middlewareOf, type NestModule, type Wrapper } from './nest-internals.js';
import { nameForUser } from './own-modules.js';
import { asLiteral, describeModule, ProviderNames } from './provider-names.js';
import { hasDefaultScope, isSettled, settlementOf } from './settlement.js';

/** The providers of one app, in registration order, and what they inject. */
export class AppContainer {
  private readonly contents = new Map<NestModule, ModuleContents>();
  private readonly described = new WeakMap<Wrapper, AppProvider>();
  /** The modules that are being loaded, each with the number of loads that need it. */
  private readonly loading = new Map<NestModule, number>();
  private linking?: ReadonlySet<NestModule>;
  private byToken?: Map<unknown, Wrapper[]>;
  private names?: { readonly index: ProviderNames; readonly areBuilt: boolean };
  /** A lazy load may bring a second class of the same name, which must not change what a text has meant. */
  private readonly namedBefore = new WeakMap<object, Map<string, AppProvider>>();
  private modulesAtInit?: ReadonlySet<NestModule>;
  private wrappersRead = 0;
  private changes = 0;

  constructor(
    private readonly discovery: DiscoveryService,
    private readonly nestModules: ModulesContainer,
    /** The tokens of the library's own providers, which declare nothing. */
    private readonly ownTokens: ReadonlySet<unknown>,
    readonly movedHooks: MovedHooks,
  ) {}

  /** Changes when a lazy load ends, and when one load scans a module that another load is building. */
  get revision(): number {
    return this.changes;
  }

  get modules(): NestModule[] {
    return [...this.nestModules.values()];
  }

  /** Leaves out the modules of lazy loads that have failed or are still running. */
  get loadedModules(): NestModule[] {
    return this.loaded.map(({ module }) => module);
  }

  /** Nest lists the modules for its hooks once, at the first hook. So it calls none in a later lazy load. */
  get modulesWithHooks(): NestModule[] {
    return this.loadedModules.filter((module) => this.modulesAtInit?.has(module) ?? true);
  }

  /**
   * The providers, controllers and enhancers that may declare something for the library: all except
   * undecorated classes under their own token. It includes the modules that are being linked.
   */
  get candidates(): AppProvider[] {
    return candidatesOf([...this.contents.values()].filter(({ module }) => this.sees(module)));
  }

  /** The `candidates` of the modules that have finished loading. */
  get loadedCandidates(): AppProvider[] {
    return candidatesOf(this.loaded);
  }

  get gateways(): Wrapper[] {
    return [...this.contents.values()].flatMap(({ gateways }) => gateways);
  }

  /**
   * True if Nest waits for every injection of the app during the boot, so that a cycle would block
   * the boot. Nest does not wait behind a `forwardRef`, or a request-scoped or transient provider.
   */
  get awaitsEveryInjection(): boolean {
    const isAwaited = (wrapper: Wrapper): boolean =>
      !wrapper.forwardRef && (hasDefaultScope(wrapper) || injectedBy(wrapper).length === 0);
    return [...this.contents.values()].every(({ wrappers }) => wrappers.every(isAwaited));
  }

  get hasSingletonController(): boolean {
    return this.modules.some(({ controllers }) =>
      [...controllers.values()].some((wrapper) => wrapper.isDependencyTreeStatic()),
    );
  }

  /** Nest adds middleware when the app is initialised, long after everything else. */
  get middleware(): AppProvider[] {
    return this.modules.flatMap(middlewareOf).map((wrapper) => this.describe(wrapper));
  }

  /** Nest is about to call `onModuleInit`. */
  noteFirstHook(): void {
    this.modulesAtInit = new Set(this.modules);
  }

  /** Reads the modules that Nest has scanned. Returns the candidates of `scanned` and of `shared`. */
  beginLoad(scanned: readonly NestModule[], shared: readonly NestModule[] = []): AppProvider[] {
    this.byToken = this.names = undefined;
    if (scanned.some((module) => this.loading.has(module))) this.changes++;
    for (const module of [...scanned, ...shared.filter((each) => !this.contents.has(each))]) {
      const contents = new ModuleContents(module, this.discovery, this.wrappersRead);
      this.wrappersRead += contents.wrappers.length;
      this.contents.set(module, contents);
      contents.classify(this.ownTokens, (wrapper, index) => this.describe(wrapper, index));
    }
    const modules = [...scanned, ...shared];
    modules.forEach((module) => this.loading.set(module, (this.loading.get(module) ?? 0) + 1));
    return candidatesOf(modules.map((module) => this.contents.get(module) as ModuleContents));
  }

  /** The imports of these modules that Nest has scanned for another load, which is running or has failed. */
  sharedWithOtherLoads(scanned: readonly NestModule[]): NestModule[] {
    const isShared = (module: NestModule): boolean => this.loading.has(module) || !this.has(module);
    const reached = reachable(scanned, (module) => importsOf(module).filter(isShared));
    return [...reached].slice(scanned.length);
  }

  /** While `link` runs, the modules of other running loads are hidden, because those loads may fail. */
  isolate<T>(modules: readonly NestModule[], link: () => T): T {
    this.linking = reachable(modules, importsOf);
    try {
      return link();
    } finally {
      this.linking = undefined;
    }
  }

  /** False for a module that `isolate()` hides. */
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
    if (!succeeded) this.byToken = this.names = undefined;
    this.changes++;
  }

  /** Takes back a load that has succeeded, if its members then conflict with those of a concurrent load. */
  unload(modules: readonly NestModule[]): void {
    modules.forEach((module) => this.loading.set(module, 1));
    this.finishLoad(modules, false);
  }

  has(module: NestModule): boolean {
    return this.contents.has(module);
  }

  /** Returns the same object for a wrapper each time. `index` is the wrapper's place in its module, if known. */
  describe(wrapper: Wrapper, index?: number): AppProvider {
    let provider = this.described.get(wrapper);
    if (!provider) {
      const host = hostOf(wrapper);
      const isMiddleware = host.middlewares.get(wrapper.token) === wrapper;
      // A wrapper that the library has added comes after all that were read.
      provider = isMiddleware
        ? new AppProvider(wrapper, host, 'middleware', Infinity)
        : (this.contents.get(host)?.describe(wrapper, index) ??
          new AppProvider(wrapper, host, 'provider', this.wrappersRead++));
      this.described.set(wrapper, provider);
    }
    return provider;
  }

  /** The `identity` that a provider of this instance has. */
  identify(instance: unknown): unknown {
    const [anyModule] = this.nestModules.values();
    return identify(anyModule, instance);
  }

  /** True for the library's own providers. */
  isOwnProvider({ token }: Wrapper): boolean {
    return this.ownTokens.has(token);
  }

  /** The providers that Nest has not built yet, including those of running lazy loads. */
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

  /** The provider that the module `from` would inject for the token, or else all providers with that token. */
  find(token: unknown, from?: NestModule): AppProvider[] {
    const visible = from && findVisible(from, token);
    const found = visible ? [visible] : (this.tokenIndex.get(token) ?? []);
    return [...new Set(found.map((wrapper) => this.unalias(this.describe(wrapper))))];
  }

  /** The providers that have this class name, or the one that a text such as `Worker #2` chooses among them. */
  findByName(text: unknown): AppProvider[] {
    if (typeof text !== 'string') return [];
    return [...new Set(this.nameIndex.find(text).map((provider) => this.unalias(provider)))];
  }

  /** A string literal that names only this provider, in any module. It needs no import, so a message can suggest it. */
  referenceTo(provider: AppProvider): string {
    return asLiteral(this.firstUnique(provider, this.nameIndex.textsFor(provider)));
  }

  /**
   * Like `find()`, but a string that is no token may be a class name, and an unknown token throws.
   * `site` is the declaration that the error blames.
   */
  require(reference: unknown, from: NestModule | undefined, site: string): AppProvider[] {
    const token = dereference(reference);
    const found = this.find(token, from);
    if (found.length > 0) return found;
    const named = typeof token === 'string' && this.requireByName(token, from, site);
    if (named) return [named];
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
    throw this.ambiguity(site, found, ', or put it in the module that provides the one you mean');
  }

  /** Follows `useExisting` to the provider that makes the instance. */
  unalias(provider: AppProvider): AppProvider {
    if (provider.supply !== 'alias') return provider;
    const chain = reachable([provider], (link) =>
      link.supply === 'alias' ? this.injectedBy(link) : [],
    );
    return [...chain].pop() as AppProvider;
  }

  private requireByName(
    text: string,
    from: NestModule | undefined,
    site: string,
  ): AppProvider | undefined {
    const known = this.namedBefore.get(from ?? this) ?? new Map<string, AppProvider>();
    this.namedBefore.set(from ?? this, known);
    const earlier = known.get(text);
    if (earlier && this.has(earlier.host)) return earlier;
    const found = this.findByName(text);
    if (found.length > 1) throw this.ambiguity(site, found);
    if (found.length === 1) known.set(text, found[0]);
    return found[0];
  }

  private ambiguity(site: string, found: readonly AppProvider[], otherFix: string = ''): Error {
    const texts = found.map((each) =>
      this.firstUnique(each, this.nameIndex.textsFor(each).slice(1)),
    );
    const choices = found.map(({ host }, at) => texts[at] + describeModule(host, this.modules));
    return new OrderedLifecycleError(
      'AMBIGUOUS_TOKEN',
      `${site} could mean any of ${summarize(choices)}. Name one as text in place of the token, as in ${asLiteral(texts[0])}${otherFix}.`,
    );
  }

  private firstUnique(provider: AppProvider, texts: readonly string[]): string {
    const isUnique = (text: string): boolean => {
      const found = this.tokenIndex.has(text) ? this.find(text) : this.findByName(text);
      return found.length === 1 && found[0] === provider;
    };
    return texts.find(isUnique) ?? provider.name;
  }

  private get nameIndex(): ProviderNames {
    const areBuilt = this.names?.areBuilt === true || this.unbuilt.length === 0;
    if (this.names?.areBuilt !== areBuilt) {
      const providers = [...this.contents.values()]
        .flatMap(({ addressable }) => addressable)
        .filter((wrapper) => nameForUser(wrapper) !== undefined)
        .map((wrapper) => this.describe(wrapper));
      this.names = { index: new ProviderNames(providers, areBuilt), areBuilt };
    }
    return this.names.index;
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

/** A circular import of files can leave `undefined` among a module's imports. */
function importsOf({ imports }: NestModule): NestModule[] {
  return [...imports].filter(Boolean);
}

function candidatesOf(modules: readonly ModuleContents[]): AppProvider[] {
  return modules.flatMap(({ candidates }) => candidates);
}
