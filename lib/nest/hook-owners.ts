import type { Hook } from './app-contexts.js';
import type { NestModule, Wrapper } from './nest-internals.js';

/** An instance on which Nest will call a hook. */
export interface HookOwner {
  readonly wrapper: Wrapper;
  readonly instance: Record<Hook, (...args: unknown[]) => unknown>;
}

type Hooked = Partial<HookOwner['instance']> | null | undefined;

/** By name, not by key: the engine then remembers each look-up, and Nest's own is the faster for it. */
const READERS: Record<Hook, (instance: Hooked) => unknown> = {
  onModuleInit: (instance) => instance?.onModuleInit,
  onApplicationBootstrap: (instance) => instance?.onApplicationBootstrap,
  onModuleDestroy: (instance) => instance?.onModuleDestroy,
  beforeApplicationShutdown: (instance) => instance?.beforeApplicationShutdown,
  onApplicationShutdown: (instance) => instance?.onApplicationShutdown,
};

/** Reads that one property of each instance, as Nest is about to. */
export function findHookOwners(modules: readonly NestModule[], hook: Hook): HookOwner[] {
  const owners: HookOwner[] = [];
  const read = READERS[hook];
  const look = (wrapper: Wrapper, instance: unknown): void => {
    if (hasHook(instance, read) && !wrapper.isAlias && wrapper.isDependencyTreeStatic()) {
      owners.push({ wrapper, instance });
    }
  };
  const visit = (wrapper: Wrapper): void => {
    if (!wrapper.isTransient) return look(wrapper, wrapper.instance);
    for (const host of wrapper.getStaticTransientInstances()) look(wrapper, host?.instance);
  };
  for (const { providers, controllers, injectables, middlewares } of modules) {
    providers.forEach(visit);
    controllers.forEach(visit);
    injectables.forEach(visit);
    middlewares.forEach(visit);
  }
  return owners;
}

function hasHook(
  instance: unknown,
  read: (typeof READERS)[Hook],
): instance is HookOwner['instance'] {
  try {
    return typeof read(instance as Hooked) === 'function';
  } catch {
    // A proxy that throws on it. If that matters, Nest says so.
    return false;
  }
}
