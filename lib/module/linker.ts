import { LazyModuleLoader } from '@nestjs/core';
import type { LinkedCollection } from '../collections/collection-linker.js';
import { assertNoStrayMembers } from '../collections/member-explorer.js';
import { ignore } from '../common/deferred.js';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import { type BuildLazyModules, interceptLazyLoads } from '../nest/lazy-loads.js';
import type { NestModule } from '../nest/nest-internals.js';
import { ProviderSlots } from '../nest/provider-slots.js';
import { assertSettlementSignal } from '../nest/settlement.js';
import { TURNSTILE, Turnstile } from '../nest/turnstile.js';
import { ComponentExplorer } from '../components/component-explorer.js';
import { ConstructionGraph } from '../construction/construction-graph.js';
import { assertNoCycle } from '../construction/cycle-check.js';
import { superviseTurns } from '../construction/supervision.js';
import { Wiring } from '../construction/wiring.js';
import { CollectionsModule } from './collections.module.js';
import { assertSingleRoot } from './root-check.js';
import { verifyLazyLoad } from './verification.js';

interface Linkage {
  readonly collections: readonly LinkedCollection[];
  /** Resolves when no provider is held back any more, and rejects if one never can be built. */
  readonly released: Promise<void>;
}

/**
 * Wires collections and construction rules into Nest's injector, between its scan and the first
 * constructor that they concern: at boot, and again for each lazy load.
 */
export class Linker {
  /** Rejects with whatever has to end the boot. */
  readonly linked: Promise<void>;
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
    this.linked = this.linkBoot(lazyLoader);
    this.linked.catch(ignore);
  }

  /** The factory of the turnstile's provider. */
  openTurnstile(): null {
    this.turnstile.install(this.host.getProviderByKey(TURNSTILE));
    return null;
  }

  private async linkBoot(lazyLoader: LazyModuleLoader): Promise<void> {
    const { container, collections } = this.wiring;
    const { modules } = container;
    let linkage: Linkage;
    try {
      assertSettlementSignal(this.host.getProviderByKey(TURNSTILE));
      linkage = this.link(
        container.beginLoad(modules),
        new ProviderSlots(container, this.collectionsModule),
        false,
      );
    } catch (error) {
      this.turnstile.lock();
      throw error;
    }
    collections.publish(linkage.collections);
    container.finishLoad(modules, true);
    interceptLazyLoads(lazyLoader, [this.host, this.collectionsModule], (loaded, build) =>
      this.linkLazily(loaded, build),
    );
    await linkage.released;
  }

  private async linkLazily(modules: NestModule[], build: BuildLazyModules): Promise<void> {
    const { container, collections, construction } = this.wiring;
    const slots = new ProviderSlots(container, this.collectionsModule);
    const providers = container.beginLoad(modules);
    try {
      const { collections: linked, released } = this.link(providers, slots, true);
      await Promise.all([released, build(linked.flatMap(outletsOf).map(({ wrapper }) => wrapper))]);
      await verifyLazyLoad(this.explorer, providers, linked);
      collections.publish(linked);
      container.finishLoad(modules, true);
    } catch (error) {
      slots.undo();
      construction.remove(providers);
      container.finishLoad(modules, false);
      throw error;
    }
  }

  private link(providers: readonly AppProvider[], slots: ProviderSlots, isLazy: boolean): Linkage {
    const { container, collections, construction } = this.wiring;
    assertSingleRoot(container.modules);
    assertNoStrayMembers(container, providers);
    construction.add(providers);
    const linked = collections.link(slots, isLazy);
    collections.checkUsage(linked);

    const roots = [...providers.filter((p) => construction.find(p)), ...linked.flatMap(outletsOf)];
    // No turn waits for an on-demand member, so Nest would meet its cycle first, and show no path.
    if (linked.some(hasOnDemandMember)) {
      assertNoCycle(this.wiring, new ConstructionGraph(this.wiring, roots));
    }

    const turns = construction.turnsOf(providers);
    for (const { holder, collection } of linked) {
      const members = collection.members.map(({ provider }) => provider);
      // Nest itself would not wait for a member that uses `forwardRef`.
      if (members.length > 0) turns.set(holder, whenAllSettled(members));
    }
    turns.forEach((turn, provider) => this.turnstile.hold(provider, turn));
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
