import type { Provider } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { methodOf } from '../common/instance-inspection.js';
import type { Handler } from '../common/intercept.js';
import { callWithMock } from '../common/mocks.js';
import type { TokenReference } from '../common/token.js';
import { DeclaringProviders } from '../nest/declaring-providers.js';
import {
  BOOT_HOOKS,
  type BootHook,
  checkHookOption,
  CLOSING_HOOKS,
  type ClosingHook,
} from '../nest/hooks.js';
import {
  checkComponentOptions,
  type CheckedComponentOptions,
  COMPONENT_OPTIONS,
  type ComponentMethods,
  type ComponentOptions,
  type HooksOfComponent,
} from './component-definition.js';
import type { LifecycleContext } from './lifecycle.decorators.js';

// The functions have the type of a method, so that their parameter may be narrower than the token's type.

/** If both `start` and `stop` are left out, the instance's own methods of those names are called. */
export interface ProvideLifecycleOptions<T> extends ComponentOptions {
  /** A function of the instance, or the boot hooks to move into the phase. Nest then does not call those. */
  start?:
    | { call(instance: T, context: LifecycleContext): unknown }['call']
    | BootHook
    | readonly BootHook[];
  /** A function of the instance, or the shutdown hooks to move into the phase. Nest then does not call those. */
  stop?:
    | { call(instance: T, context: LifecycleContext): unknown }['call']
    | ClosingHook
    | readonly ClosingHook[];
  /** Decides whether a call is needed. Without it, the processor keeps track. */
  isRunning?(instance: T): boolean;
}

export interface LifecycleDeclaration extends CheckedComponentOptions {
  readonly hooks: HooksOfComponent;
  /** Returns the start and the stop that are functions. Moved hooks are not among them. */
  methodsFor(instance: unknown, isMock: boolean): ComponentMethods;
}

export const PROVIDE_LIFECYCLE = new DeclaringProviders<LifecycleDeclaration>('provideLifecycle');

/**
 * `@Phase()` for a provider that you cannot decorate. It can also move that provider's Nest hooks
 * into the phase. Put the result in `providers`.
 *
 * @example
 * ```ts
 * provideLifecycle(PubSubClient, {
 *   phase: Phases.WORKERS,
 *   start: 'onModuleInit',
 *   stop: (client) => client.unsubscribeAll(),
 * });
 * ```
 */
export function provideLifecycle<T = unknown>(
  token: TokenReference<T>,
  options: ProvideLifecycleOptions<T>,
): Provider {
  const checks = new ArgumentChecks(PROVIDE_LIFECYCLE.site(token));
  const target = checks.token('the token', token);
  checks.options(options, COMPONENT_OPTIONS);
  const hooks: HooksOfComponent = {
    start: checkHookOption(checks, 'start', options.start, BOOT_HOOKS),
    stop: checkHookOption(checks, 'stop', options.stop, CLOSING_HOOKS),
  };
  const { mark, dependsOn } = checkComponentOptions(checks, options, ['isRunning']);
  if (hooks.start.length > 0 && !mark.autoStartup) {
    throw checks.error(
      'only the boot calls a moved hook, so with autoStartup: false nothing would. Remove autoStartup.',
    );
  }
  return PROVIDE_LIFECYCLE.provide(target, {
    mark: hooks.start.length + hooks.stop.length > 0 ? { ...mark, pausable: false } : mark,
    dependsOn,
    hooks,
    methodsFor: (instance, isMock) => bindMethods(options, instance as T, isMock),
  });
}

function bindMethods<T>(
  options: ProvideLifecycleOptions<T>,
  instance: T,
  isMock: boolean,
): ComponentMethods {
  const own =
    options.start || options.stop ? undefined : (instance as ComponentMethods | undefined);
  const methodFor = (name: 'start' | 'stop' | 'isRunning'): Handler | undefined => {
    const given = methodOf(options, name);
    if (!given) return methodOf(own, name)?.bind(own);
    const call = given.bind(options, instance);
    return isMock ? (...args): unknown => callWithMock(() => call(...args)) : call;
  };
  return { start: methodFor('start'), stop: methodFor('stop'), isRunning: methodFor('isRunning') };
}
