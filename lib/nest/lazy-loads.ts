import type { InjectionToken } from '@nestjs/common';
import type { LazyModuleLoader } from '@nestjs/core';
import { ignore } from '../common/promises.js';
import type { NestModule, Wrapper } from './nest-internals.js';
import { patch } from './patches.js';

interface InstanceLoader {
  readonly injector: { loadProvider(wrapper: Wrapper, host: NestModule): Promise<void> };
  createInstances(modules: Map<string, NestModule>): Promise<void>;
}

export interface LazyBuilder {
  buildModules(): Promise<void>;
  buildProviders(wrappers: readonly Wrapper[]): Promise<unknown>;
}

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
  around: (modules: NestModule[], builder: LazyBuilder) => Promise<void>,
): void {
  const loader = (lazyLoader as unknown as { instanceLoader: InstanceLoader }).instanceLoader;
  const builtWrappers = new Map<NestModule, [InjectionToken, Wrapper][]>();
  const remember = (): void =>
    preserved.forEach((module) => builtWrappers.set(module, [...module.providers]));
  remember();

  patch(loader, 'createInstances', (createInstances, [scanned]) => {
    const fresh = new Map<string, NestModule>();
    for (const [key, module] of scanned) {
      const wrappers = builtWrappers.get(module);
      if (wrappers) wrappers.forEach(([token, wrapper]) => module.providers.set(token, wrapper));
      else fresh.set(key, module);
    }
    const loaded = around([...fresh.values()], {
      buildModules: () => createInstances(fresh),
      buildProviders: (wrappers) =>
        Promise.all(
          wrappers.map((each) => loader.injector.loadProvider(each, each.host as NestModule)),
        ),
    });
    // A successful load may have replaced the providers of a collection in a preserved module.
    loaded.then(remember, ignore);
    return loaded;
  });
}
