import type { InjectionToken } from '@nestjs/common';
import type { LazyModuleLoader } from '@nestjs/core';
import type { NestModule, Wrapper } from './nest-internals.js';

interface InstanceLoader {
  readonly injector: { loadProvider(wrapper: Wrapper, host: NestModule): Promise<void> };
  createInstances(modules: Map<string, NestModule>): Promise<void>;
}

/** Builds the lazy modules, and the given providers of other modules beside them. */
export type BuildLazyModules = (also: readonly Wrapper[]) => Promise<unknown>;

/**
 * Runs `around` for each `LazyModuleLoader#load()` of one app, after the scan and before anything
 * is built. Nest has no event for that, and calls no hook in a lazy module.
 *
 * Nest 10 scans again all that a lazy module imports, and builds second instances. The modules in
 * `preserved` keep the ones they have.
 */
export function interceptLazyLoads(
  lazyLoader: LazyModuleLoader,
  preserved: readonly NestModule[],
  around: (modules: NestModule[], build: BuildLazyModules) => Promise<void>,
): void {
  const loader = (lazyLoader as unknown as { instanceLoader: InstanceLoader }).instanceLoader;
  const createInstances = loader.createInstances.bind(loader);
  const builtWrappers = new Map<NestModule, [InjectionToken, Wrapper][]>();
  const remember = (): void =>
    preserved.forEach((module) => builtWrappers.set(module, [...module.providers]));
  remember();

  loader.createInstances = (scanned): Promise<void> => {
    const fresh = new Map<string, NestModule>();
    for (const [key, module] of scanned) {
      const wrappers = builtWrappers.get(module);
      if (wrappers) wrappers.forEach(([token, wrapper]) => module.providers.set(token, wrapper));
      else fresh.set(key, module);
    }
    const loaded = around([...fresh.values()], (also) =>
      Promise.all([
        createInstances(fresh),
        ...also.map((wrapper) => loader.injector.loadProvider(wrapper, wrapper.host as NestModule)),
      ]),
    );
    // `around` replaces providers at once, and puts them back if the load fails.
    remember();
    loaded.catch(remember);
    return loaded;
  };
}
