import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import type { App } from '../app/app.js';
import { intercept } from '../common/intercept.js';
import { urgent } from '../common/logger.js';
import { Deferred, ignore } from '../common/promises.js';
import { label, summarize } from '../common/text.js';
import type { NestModule } from '../nest/nest-internals.js';
import type { ComponentFilter } from './step-graph.js';

/** Starts the components of a lazily loaded module, before `load()` resolves. */
export function startLazyComponents(app: App, loader: LazyModuleLoader): void {
  const starts = new LazyStarts(app);
  intercept(loader, 'load', async (load, [loadDefinition, ...rest]) => {
    const built = new Deferred();
    let moduleRef: ModuleRef;
    try {
      moduleRef = await load(() => starts.afterSameModule(loadDefinition, built), ...rest);
      starts.noteLoad(moduleRef);
    } finally {
      built.resolve();
    }
    await starts.start(moduleRef);
    return moduleRef;
  });
}

class LazyStarts {
  /** The running loads, by the class of the module. */
  private readonly building = new Map<unknown, Promise<unknown>>();
  private readonly loadedBefore = new WeakSet<ModuleRef>();

  constructor(private readonly app: App) {}

  /** On Nest 10 and 11, a second load of a module could otherwise end before the first has built it. */
  async afterSameModule<T>(loadDefinition: () => T, built: Deferred): Promise<Awaited<T>> {
    const definition = await loadDefinition();
    const type = (definition as { module?: unknown } | undefined)?.module ?? definition;
    const earlier = this.building.get(type);
    this.building.set(type, built.promise);
    void built.promise.then(
      () => this.building.get(type) === built.promise && this.building.delete(type),
    );
    await earlier;
    return definition;
  }

  /** At each repeated load, Nest 10 builds instances that its `ModuleRef` never hands out. */
  noteLoad(moduleRef: ModuleRef): void {
    const { explorer, gate, wiring } = this.app;
    if (!explorer.hasLazyComponents) return;
    // Work that injects the loader may be using what it has loaded.
    for (const loader of wiring.container.find(LazyModuleLoader)) {
      gate.handlersOfBuses.set(loader, () => explorer.lazyProviders);
    }
    const isRepeated = this.loadedBefore.has(moduleRef);
    this.loadedBefore.add(moduleRef);
    explorer.settleLazyLoad(this.modulesOf(moduleRef), isRepeated);
    // The first look-up fixes which instances this `ModuleRef` hands out.
    if (!isRepeated) moduleRef.get(ModuleRef);
  }

  async start(moduleRef: ModuleRef): Promise<void> {
    const { explorer, state, queue, operations, gate } = this.app;
    if (!explorer.hasLazyComponents) return;
    const modules = this.modulesOf(moduleRef);
    const isLoadedNow: ComponentFilter = ({ definition }) => explorer.isLazyIn(modules, definition);
    if (state.isShuttingDown) return this.warnOfLateLoad(isLoadedNow);
    const start = (): Promise<void> => operations.startLoaded(isLoadedNow);
    // The boot starts the components that are loaded in time. A load in its last moments is started right
    // after the boot.
    if (state.stage === 'booting') return void state.bootEnded.then(start).catch(ignore);
    if (
      state.stage !== 'serving' ||
      !this.app.components.all.some((each) => isLoadedNow(each) && !each.isStarted)
    ) {
      return;
    }
    // The load must not wait if the operation in the queue may be waiting for it: through a start, or
    // through a running job that a pause lets finish. The log has any error.
    const mayBeAwaited =
      queue.isCalledFromOperation ||
      (queue.has('pause', 'stop', 'checkpoint') &&
        gate.pausable.some(({ hasRunningHandlers }) => hasRunningHandlers));
    if (mayBeAwaited) start().catch(ignore);
    else await start();
  }

  private warnOfLateLoad(isLoadedNow: ComponentFilter): void {
    const unstarted = this.app.components.all.filter(
      (each) =>
        isLoadedNow(each) && each.startsAtBoot && each.hasStart && each.status().state === 'idle',
    );
    if (unstarted.length === 0) return;
    urgent.warn(
      `A module was loaded during the shutdown, so its components do not start: ${summarize(unstarted.map(label))}. If a request needs them, import the module at boot.`,
    );
  }

  /** The loaded module, and all that it imports. */
  private modulesOf(moduleRef: ModuleRef): Set<NestModule> {
    const modules = new Set(
      this.app.wiring.container.modules.filter(
        ({ providers }) => providers.get(ModuleRef)?.instance === moduleRef,
      ),
    );
    for (const { imports } of modules) imports.forEach((each) => each && modules.add(each));
    return modules;
  }
}
