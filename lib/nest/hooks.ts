import type { ArgumentChecks } from '../common/argument-checks.js';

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
