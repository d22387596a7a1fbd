import { LazyModuleLoader } from '@nestjs/core';
import type { LinkedCollection } from '../collections/collection-linker.js';
import { assertNoStrayMembers } from '../collections/member-explorer.js';
import { ignore } from '../common/deferred.js';
import type { ComponentExplorer } from '../components/component-explorer.js';
import { ConstructionGraph } from '../construction/construction-graph.js';
import { assertNoCycle } from '../construction/cycle-check.js';
import { superviseTurns } from '../construction/supervision.js';
import type { Wiring } from '../construction/wiring.js';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import { interceptLazyLoads, type LazyBuilder } from '../nest/lazy-loads.js';
import { requestMocks } from '../nest/mock-request.js';
import type { NestModule } from '../nest/nest-internals.js';
import { ProviderSlots, StagedSlots } from '../nest/provider-slots.js';
import { assertSettlementSignal } from '../nest/settlement.js';
import { dismissStandIn } from '../nest/stand-ins.js';
import { Turnstile, TURNSTILE } from '../nest/turnstile.js';
import { CollectionsModule } from './collections.module.js';
import { assertSingleRoot } from './root-check.js';
import { verifyLazyLoad } from './verification.js';

interface Linkage {
  readonly collections: readonly LinkedCollection[];
  /** Resolves when no provider is held back any more, and rejects if one never can be built. */
  readonly released?: Promise<void>;
}

/**
 * Wires collections and construction rules into Nest's injector, between its scan and the first
 * constructor that they concern: at boot, and again for each lazy load.
 */
export class Linker {
  /** Rejects with whatever has to end the boot. */
  readonly linked: Promise<void>;
  private readonly wired: Promise<Linkage>;
  private readonly turnstile = new Turnstile();
  /** The module that `forRoot()` made. */
  readonly host: NestModule;
  private readonly collectionsModule: NestModule;

  constructor(
    private readonly wiring: Wiring,
    private readonly explorer: ComponentExplorer,
    lazyLoader: LazyModuleLoader,
  ) {
    const { modules } = wiring.container;
    this.host = modules.find((m) => m.providers.has(TURNSTILE)) as NestModule;
    this.collectionsModule = modules.find((m) => m.metatype === CollectionsModule) as NestModule;
    // Not thrown from here: to an `@Optional()` consumer of the turnstile that would mean "go on".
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
    interceptLazyLoads(lazyLoader, [this.host, this.collectionsModule], (loaded, builder) =>
      this.linkLazily(loaded, builder),
    );
    return linkage;
  }

  private async linkLazily(modules: NestModule[], builder: LazyBuilder): Promise<void> {
    const { container, collections } = this.wiring;
    const slots = new StagedSlots(container, this.collectionsModule);
    const providers = container.beginLoad(modules);
    const { revision } = container;
    let hideSlots = ignore;
    try {
      assertSingleRoot(container.modules);
      const { collections: linked, released } = container.isolate(modules, () =>
        this.link(providers, slots, () => (hideSlots = slots.showTo(modules))),
      );
      const outlets = linked.flatMap(outletsOf).map(({ wrapper }) => wrapper);
      await Promise.all([released, builder.buildProviders(outlets), builder.buildModules()]);
      await verifyLazyLoad(this.explorer, providers, linked);
      slots.publish();
      collections.publish(linked);
    } catch (error) {
      this.discard(modules, providers);
      throw error;
    } finally {
      hideSlots();
    }

    const hasOverlapped = container.revision !== revision;
    if (modules.length > 0) container.finishLoad(modules, true);
    if (!hasOverlapped) return;

    // Neither load has seen the members of the other. A load of nothing joins them, or finds a clash.
    const join = (): Promise<void> =>
      this.linkLazily([], { ...builder, buildModules: () => Promise.resolve() });
    await join().catch(async (error: unknown) => {
      this.discard(modules, providers);
      if (modules.length > 0) await join();
      throw error;
    });
  }

  private discard(modules: NestModule[], providers: readonly AppProvider[]): void {
    this.wiring.construction.remove(providers);
    this.wiring.container.finishLoad(modules, false);
  }

  private link(
    providers: readonly AppProvider[],
    slots: ProviderSlots,
    onLinked: () => void = ignore,
  ): Linkage {
    const { container, collections, construction } = this.wiring;
    assertNoStrayMembers(container, providers);
    construction.add(providers);
    const linked = collections.link(slots);
    onLinked();
    collections.checkUsage(linked);
    collections.checkMembers(linked, providers);

    const roots = [...providers.filter((p) => construction.find(p)), ...linked.flatMap(outletsOf)];
    // No turn waits for an on-demand member, so Nest would meet its cycle first, and show no path.
    if (linked.some(hasOnDemandMember)) {
      assertNoCycle(this.wiring, new ConstructionGraph(this.wiring, roots));
    }

    if (
      construction.all.length > 0 ||
      linked.some(({ collection }) => collection.members.length > 0)
    ) {
      assertSettlementSignal(this.host.getProviderByKey(TURNSTILE));
    }
    const turns = construction.turnsOf(providers);
    for (const { holder, collection } of linked) {
      const members = collection.members.map(({ provider }) => provider);
      // Nest itself would not wait for a member that uses `forwardRef`.
      if (members.length > 0) turns.set(holder, whenAllSettled(members));
    }
    for (const [provider, turn] of turns) {
      turn.then(() => dismissStandIn(provider.wrapper), ignore);
      this.turnstile.hold(provider.wrapper, turn);
    }
    return {
      collections: linked,
      released: superviseTurns(this.wiring, roots, [...turns.values()]),
    };
  }
}

function outletsOf({ list, map }: LinkedCollection): AppProvider[] {
  return [list, map];
}

function hasOnDemandMember({ collection }: LinkedCollection): boolean {
  return collection.members.some(({ provider }) => !provider.hasDefaultScope);
}
