import { type LazyModuleLoader, ModuleRef } from '@nestjs/core';
import type { App } from '../app/app.js';
import { intercept } from '../common/intercept.js';
import { Deferred, ignore } from '../common/promises.js';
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
    const { explorer } = this.app;
    if (!explorer.hasLazyComponents) return;
    const isRepeated = this.loadedBefore.has(moduleRef);
    this.loadedBefore.add(moduleRef);
    explorer.settleLazyLoad(this.modulesOf(moduleRef), isRepeated);
    // The first look-up fixes which instances this `ModuleRef` hands out.
    if (!isRepeated) moduleRef.get(ModuleRef);
  }

  async start(moduleRef: ModuleRef): Promise<void> {
    const { explorer, state, queue, operations } = this.app;
    if (!explorer.hasLazyComponents || state.isShuttingDown) return;
    const modules = this.modulesOf(moduleRef);
    const isLoadedNow: ComponentFilter = ({ definition }) => explorer.isLazyIn(modules, definition);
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
    // A start that awaits this load holds the queue, so the load must not wait. The log has any error.
    if (queue.isCalledFromOperation) start().catch(ignore);
    else await start();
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
