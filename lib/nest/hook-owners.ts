import type { Hook } from './app-contexts.js';
import type { NestModule, Wrapper } from './nest-internals.js';

/** An instance on which Nest will call a hook. */
export interface HookOwner {
  readonly wrapper: Wrapper;
  readonly instance: Record<Hook, (...args: unknown[]) => unknown>;
}

/** Reads that one property of each instance, as Nest is about to. */
export function findHookOwners(modules: readonly NestModule[], hook: Hook): HookOwner[] {
  const owners: HookOwner[] = [];
  const look = (wrapper: Wrapper, instance: unknown): void => {
    if (hasHook(instance, hook) && !wrapper.isAlias && wrapper.isDependencyTreeStatic()) {
      owners.push({ wrapper, instance });
    }
  };
  const visit = (wrapper: Wrapper): void => {
    if (!wrapper.isTransient) return look(wrapper, wrapper.instance);
    for (const host of wrapper.getStaticTransientInstances()) look(wrapper, host?.instance);
  };
  for (const { providers, controllers, injectables, middlewares } of modules) {
    for (const wrappers of [providers, controllers, injectables, middlewares]) {
      wrappers.forEach(visit);
    }
  }
  return owners;
}

function hasHook(instance: unknown, hook: Hook): instance is HookOwner['instance'] {
  try {
    return typeof (instance as Partial<HookOwner['instance']> | null)?.[hook] === 'function';
  } catch {
    // A proxy that throws on it. If that matters, Nest says so.
    return false;
  }
}
