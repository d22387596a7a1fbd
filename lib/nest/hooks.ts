import type { ArgumentChecks } from '../common/argument-checks.js';
import { hasMethod, methodOf } from '../common/instance-inspection.js';
import type { AppContainer } from './app-container.js';
import type { AppProvider } from './app-provider.js';
import { middlewareOf, type Wrapper } from './nest-internals.js';

/** A hook that Nest calls while an app starts. */
export type BootHook = 'onModuleInit' | 'onApplicationBootstrap';

/** A hook that Nest calls while an app closes. */
export type ClosingHook = 'onModuleDestroy' | 'beforeApplicationShutdown' | 'onApplicationShutdown';

export type Hook = BootHook | ClosingHook;

export const BOOT_HOOKS: readonly BootHook[] = ['onModuleInit', 'onApplicationBootstrap'];
export const CLOSING_HOOKS: readonly ClosingHook[] = [
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
export const HOOKS: readonly Hook[] = [...BOOT_HOOKS, ...CLOSING_HOOKS];

export function isBootHook(name: string): name is BootHook {
  return BOOT_HOOKS.includes(name as BootHook);
}

/** Checks an option that is a function, or names one or more hooks. Returns the hooks. */
export function checkHookOption(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
  accepted: readonly Hook[],
): Hook[] {
  if (value === undefined || typeof value === 'function') return [];
  const hooks = [value].flat() as Hook[];
  if (hooks.length > 0 && hooks.every((hook) => accepted.includes(hook))) {
    return [...new Set(hooks)];
  }
  const names = accepted.map((hook) => `'${hook}'`).join(', ');
  throw checks.mismatch(name, `a function, or one or a list of ${names}`, value);
}

/** An instance on which Nest will call a hook. */
export interface HookOwner {
  readonly provider: AppProvider;
  readonly instance: Record<Hook, (...args: unknown[]) => unknown>;
}

/**
 * Finds the instances that have this hook. It reads that property of every instance, as Nest is about
 * to do.
 */
export function findHookOwners(container: AppContainer, hook: Hook): HookOwner[] {
  return findOwners(container, hook, (instance) => {
    try {
      return methodOf(instance, hook) !== undefined;
    } catch {
      // The instance is a proxy that throws for this property. If that matters, Nest reports it.
      return false;
    }
  });
}

/** Like `findHookOwners()`, for a hook that Nest has not looked for yet. It triggers no proxy. */
export function peekHookOwners(container: AppContainer, hook: Hook): HookOwner[] {
  return findOwners(container, hook, (each) => hasMethod(each, hook));
}

function findOwners(
  container: AppContainer,
  hook: Hook,
  hasHook: (instance: unknown) => boolean,
): HookOwner[] {
  const owners: HookOwner[] = [];
  const consider = (wrapper: Wrapper, instance: unknown): void => {
    if (!hasHook(instance) || wrapper.isAlias || container.isOwnProvider(wrapper)) return;
    if (!wrapper.isDependencyTreeStatic() || container.movedHooks.has(instance, hook)) return;
    owners.push({ provider: container.describe(wrapper), instance } as HookOwner);
  };
  const visit = (wrapper: Wrapper): void => {
    if (!wrapper.isTransient) return consider(wrapper, wrapper.instance);
    for (const host of wrapper.getStaticTransientInstances()) consider(wrapper, host?.instance);
  };
  for (const module of container.modulesWithHooks) {
    const { providers, controllers, injectables } = module;
    for (const wrappers of [providers, controllers, injectables, middlewareOf(module)]) {
      wrappers.forEach(visit);
    }
  }
  return owners;
}
