import type { LazyModuleLoader } from '@nestjs/core';
import {
  CollectionsModule,
  hasCollections,
  type LinkedCollection,
} from '../collections/collection-providers.js';
import { assertMembersAreProviders } from '../collections/member-explorer.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { ignore } from '../common/promises.js';
import { summarize } from '../common/text.js';
import { nextTurn } from '../common/timers.js';
import { ConstructionGraph } from '../construction/construction-graph.js';
import { assertNoCycle, awaitOrFindCycle } from '../construction/cycle-check.js';
import type { Wiring } from '../construction/wiring.js';
import type { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import { interceptLazyLoads, type LazyBuilder } from '../nest/lazy-loads.js';
import { requestMocks } from '../nest/mock-request.js';
import { declaredImports, type NestModule, type Wrapper } from '../nest/nest-internals.js';
import { SETTINGS } from '../nest/own-modules.js';
import { removePlaceholder } from '../nest/placeholder-class.js';
import { hideFromHooks, ProviderSlots, StagedSlots } from '../nest/provider-slots.js';
import { assertSettlementSignal, hasDefaultScope } from '../nest/settlement.js';
import { Turnstile, TURNSTILE } from '../nest/turnstile.js';
import { type LinkObserver, verifyLazyLoad } from './verification.js';

interface Linkage {
  readonly collections: readonly LinkedCollection[];
  /** Resolves when no provider is held back any more, and rejects if a provider can never be built. */
  readonly released?: Promise<void>;
}

/**
 * Wires collections and construction rules into Nest's injector, between its scan and the first
 * constructor that they concern: at boot, and again for each lazy load.
 */
export class Linker {
  /** Rejects with the error that has to fail the boot. */
  readonly linked: Promise<void>;
  private readonly wired: Promise<Linkage>;
  private readonly turnstile = new Turnstile();
  /** The module that `forRoot()` made. */
  readonly host: NestModule;
  private readonly collectionsModule: NestModule;
  private readonly bootModules: ReadonlySet<NestModule>;
  readonly observer: LinkObserver;
  private areCollectionsHidden = false;

  constructor(
    private readonly wiring: Wiring,
    private readonly explorer: ComponentExplorer,
    lazyLoader: LazyModuleLoader,
    createObserver: (heldBackOnDemand: () => AppProvider[]) => LinkObserver,
  ) {
    const { modules } = wiring.container;
    this.host = modules.find((m) => m.providers.has(TURNSTILE)) as NestModule;
    this.collectionsModule = modules.find((m) => m.metatype === CollectionsModule) as NestModule;
    this.bootModules = new Set(modules);
    this.observer = createObserver(() => this.heldBackOnDemand);
    this.observer.onBuilding(explorer.built);
    // An error is kept in `linked`. Thrown here, it would reach Nest through the turnstile, which is
    // an `@Optional()` dependency: Nest would ignore the error, and build the consumer.
    this.wired = this.linkBoot(lazyLoader);
    this.linked = this.wired.then(({ released }) => released);
    this.linked.catch(ignore);
  }

  /** The factory of the turnstile's provider. */
  async openTurnstile(): Promise<null> {
    await this.wired.catch(ignore);
    this.turnstile.install(this.host.getProviderByKey(TURNSTILE));
    return null;
  }

  /** The held-back providers that a factory has asked for, through `resolve()` or a lazy load. */
  private get heldBackOnDemand(): AppProvider[] {
    const { container } = this.wiring;
    const unbuilt = container.unbuilt.filter(({ host }) => this.bootModules.has(host));
    const injected = new Set(unbuilt.flatMap((provider) => container.injectedBy(provider)));
    return Array.from(this.turnstile.waiting, (wrapper) => container.describe(wrapper)).filter(
      (provider) =>
        this.bootModules.has(provider.host)
          ? !provider.hasDefaultScope && !injected.has(provider)
          : unbuilt.length > 0,
    );
  }

  private async linkBoot(lazyLoader: LazyModuleLoader): Promise<Linkage> {
    const { container, collections, construction } = this.wiring;
    const { modules } = container;
    let linkage: Linkage;
    try {
      assertSingleRoot(modules);
      const providers = container.beginLoad(modules);
      const unknown = construction.unknownTokensOf(providers);
      if (unknown.length > 0) {
        await requestMocks(this.host, unknown);
        container.beginLoad(modules.filter((module) => container.hasGrown(module)));
      }
      linkage = this.link(providers, new ProviderSlots(container, this.collectionsModule));
    } catch (error) {
      this.turnstile.lock();
      throw error;
    }
    collections.publish(linkage.collections);
    container.finishLoad(modules, true);
    interceptLazyLoads(lazyLoader, [this.host, this.collectionsModule], (loaded, builder) => {
      const linking = this.linkLazily(loaded, builder);
      this.observer.onBuilding(linking);
      return linking;
    });
    return linkage;
  }

  private async linkLazily(scanned: NestModule[], builder: LazyBuilder): Promise<void> {
    const { container, collections } = this.wiring;
    // A concurrent load may still be scanning a module that both loads import.
    if (container.sharedWithOtherLoads(scanned).some((module) => !container.has(module))) {
      await nextTurn();
    }
    const slots = new StagedSlots(container, this.collectionsModule);
    const shared = container.sharedWithOtherLoads(scanned);
    const modules = [...scanned, ...shared];
    const isAllNew = scanned.length > 0 && !scanned.some((module) => container.has(module));
    const providers = container.beginLoad(scanned, shared);
    const { revision } = container;
    let hideSlots = ignore;
    let isInLists: boolean;
    try {
      if (scanned.some(isRoot)) assertSingleRoot(container.modules);
      const appendable = isAllNew
        ? container.isolate(modules, () => collections.findAppendable(modules, providers))
        : undefined;
      const { collections: linked, released } = container.isolate(modules, () =>
        this.link(
          providers,
          appendable ? undefined : slots,
          () => (hideSlots = slots.showTo(scanned)),
        ),
      );
      // The other load builds the shared modules, and this load must not end before they are built.
      const wrappers = [
        ...linked.flatMap(injectableProvidersOf).map(({ wrapper }) => wrapper),
        ...shared.flatMap(singletonsOf),
      ];
      await Promise.all([released, builder.buildProviders(wrappers), builder.buildModules()]);
      await verifyLazyLoad(this.explorer, this.observer, {
        providers,
        linked,
        appended: appendable,
      });
      isInLists = appendable
        ? collections.append(appendable, slots)
        : container.revision === revision;
      slots.publish();
      collections.publish(linked);
    } catch (error) {
      container.finishLoad(modules, false);
      this.forgetDropped(providers);
      throw error;
    } finally {
      hideSlots();
    }
    if (modules.length > 0) container.finishLoad(modules, true);
    if (isInLists) return;

    // Members of a concurrent load may be in no list yet. Linking once more adds them, or finds a conflict.
    const relink = (): Promise<void> =>
      this.linkLazily([], { ...builder, buildModules: () => Promise.resolve() });
    await relink().catch(async (error: unknown) => {
      container.unload(scanned);
      this.forgetDropped(providers);
      if (modules.length > 0) await relink();
      throw error;
    });
  }

  private forgetDropped(providers: readonly AppProvider[]): void {
    const { construction, container } = this.wiring;
    construction.remove(providers.filter(({ host }) => !container.has(host)));
  }

  /** Without `slots`, only the construction rules are linked. */
  private link(
    providers: readonly AppProvider[],
    slots: ProviderSlots | undefined,
    onLinked: () => void = ignore,
  ): Linkage {
    const { container, collections, construction } = this.wiring;
    construction.add(providers);
    // The fast path for an app that uses neither feature, whose cold start should not pay for them.
    if (!hasCollections() && construction.isEmpty) return { collections: [] };

    if (!this.areCollectionsHidden) hideFromHooks(this.collectionsModule);
    this.areCollectionsHidden = true;
    assertMembersAreProviders(container, providers);
    const linked = slots ? collections.link(slots) : [];
    onLinked();
    if (slots) {
      collections.assertUniqueKeys(linked);
      this.observer.onLinked(linked);
    }

    const roots = [
      ...providers.filter((p) => construction.find(p)),
      ...linked.flatMap(injectableProvidersOf),
    ];
    // We do not wait for a request-scoped or transient member, so Nest would run into its cycle
    // first, and report it without the path.
    if (linked.some(hasOnDemandMember)) {
      assertNoCycle(this.wiring, new ConstructionGraph(this.wiring, roots));
    }

    if (!construction.isEmpty || linked.some(({ collection }) => collection.members.length > 0)) {
      assertSettlementSignal(this.host.getProviderByKey(TURNSTILE));
    }
    const prerequisites = construction.prerequisitesOf(providers);
    for (const { holder, collection } of linked) {
      const members = collection.members.map(({ provider }) => provider);
      // Nest itself would not wait for a member that uses `forwardRef`.
      if (members.length > 0) prerequisites.set(holder, whenAllSettled(members));
    }
    for (const [provider, ready] of prerequisites) {
      ready.then(() => removePlaceholder(provider.wrapper), ignore);
      this.turnstile.hold(provider.wrapper, ready);
    }
    return {
      collections: linked,
      released: awaitOrFindCycle(this.wiring, roots, [...prerequisites.values()]),
    };
  }
}

function injectableProvidersOf({ list, map }: LinkedCollection): AppProvider[] {
  return [list, map];
}

function singletonsOf({ providers }: NestModule): Wrapper[] {
  return [...providers.values()].filter(hasDefaultScope);
}

function hasOnDemandMember({ collection }: LinkedCollection): boolean {
  return collection.members.some(({ provider }) => !provider.hasDefaultScope);
}

function isRoot({ providers }: NestModule): boolean {
  return providers.has(SETTINGS);
}

function assertSingleRoot(modules: readonly NestModule[]): void {
  const roots = modules.filter(isRoot);
  if (roots.length <= 1) return;
  const importers = modules
    .filter((module) => declaredImports(module).some(isRootDefinition))
    .map(({ metatype }) => metatype.name);
  throw new OrderedLifecycleError(
    'DUPLICATE_ROOT',
    `OrderedLifecycleModule.forRoot() or forRootAsync() is imported ${roots.length} times, by ${summarize(importers)}. It is global: keep the import in the root module, and remove the others.`,
  );
}

function isRootDefinition(imported: unknown): boolean {
  const { providers = [] } = (imported ?? {}) as { providers?: { provide?: unknown }[] };
  return Array.isArray(providers) && providers.some((provider) => provider?.provide === SETTINGS);
}
