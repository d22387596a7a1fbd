import { Inject, Injectable } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import type { LinkedCollection } from '../collections/collection-linker.js';
import { CollectionsModule } from './collections.module.js';
import { assertNoStrayMembers } from '../collections/member-explorer.js';
import { ignore } from '../common/deferred.js';
import { type AppProvider, whenAllSettled } from '../container/app-provider.js';
import { type BuildLazyModules, interceptLazyLoads } from '../container/lazy-loads.js';
import type { NestModule } from '../container/nest-internals.js';
import { ProviderSlots } from '../container/provider-slots.js';
import { TURNSTILE, Turnstile } from '../container/turnstile.js';
import { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { ConstructionGraph } from '../wiring/construction-graph.js';
import { assertNoCycle } from '../wiring/cycle-check.js';
import { Wiring } from '../wiring/wiring.js';
import { withProgressLog } from './construction-progress.js';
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
@Injectable()
export class Linker {
  /** Rejects with whatever has to end the boot. */
  readonly linked: Promise<void>;
  private readonly turnstile = new Turnstile();

  constructor(
    @Inject(Wiring) private readonly wiring: Wiring,
    @Inject(ComponentExplorer) private readonly explorer: ComponentExplorer,
    @Inject(LazyModuleLoader) lazyLoader: LazyModuleLoader,
  ) {
    // Not thrown from here: to an `@Optional()` consumer of the turnstile that would mean "go on".
    this.linked = this.linkBoot(lazyLoader);
    this.linked.catch(ignore);
  }

  /** The factory of the turnstile's provider. */
  openTurnstile(): null {
    const host = this.wiring.container.modules.find(
      ({ providers }) => providers.get(Linker)?.instance === this,
    );
    this.turnstile.install((host as NestModule).getProviderByKey(TURNSTILE));
    return null;
  }

  private async linkBoot(lazyLoader: LazyModuleLoader): Promise<void> {
    const { container, collections } = this.wiring;
    const { modules } = container;
    let linkage: Linkage;
    try {
      linkage = this.link(container.beginLoad(modules), this.createSlots(), false);
    } catch (error) {
      this.turnstile.lock();
      throw error;
    }
    collections.publish(linkage.collections);
    container.finishLoad(modules, true);
    const own = modules.filter(
      ({ providers, metatype }) => providers.has(Linker) || metatype === CollectionsModule,
    );
    interceptLazyLoads(lazyLoader, own, (loaded, build) => this.linkLazily(loaded, build));
    await linkage.released;
  }

  private async linkLazily(modules: NestModule[], build: BuildLazyModules): Promise<void> {
    const { container, collections, construction } = this.wiring;
    const slots = this.createSlots();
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
    const graph = new ConstructionGraph(this.wiring, [...providers, ...linked.flatMap(outletsOf)]);
    assertNoCycle(this.wiring, graph);
    collections.checkUsage(linked, graph.injected);

    const turns = construction.turnsOf(providers);
    for (const {
      holder,
      collection: { members },
    } of linked) {
      // Nest itself would not wait for a member that uses `forwardRef`.
      if (members.length > 0)
        turns.set(holder, whenAllSettled(members.map(({ provider }) => provider)));
    }
    turns.forEach((turn, provider) => this.turnstile.hold(provider, turn));
    return { collections: linked, released: withProgressLog(graph, [...turns.values()]) };
  }

  private createSlots(): ProviderSlots {
    const { container } = this.wiring;
    const module = container.modules.find(({ metatype }) => metatype === CollectionsModule);
    return new ProviderSlots(container, module as NestModule);
  }
}

function outletsOf({ list, map }: LinkedCollection): AppProvider[] {
  return [list, map];
}
