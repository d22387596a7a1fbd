import type { Provider, Type } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { Phases } from '../common/phases.js';
import type { TokenReference } from '../common/token.js';
import { DeclaringProviders } from '../nest/declaring-providers.js';
import { beforeFirstProvider } from '../nest/first-provider.js';
import {
  BOOT_HOOKS,
  type BootHook,
  checkHookOption,
  CLOSING_HOOKS,
  type ClosingHook,
  type Hook,
} from '../nest/hooks.js';
import { prepareHandlers } from './declared-handlers.js';

/** How a package's provider feeds its handlers. */
export interface ProvideEntranceOptions<T> {
  /**
   * The metadata key that the package's decorator sets on a method, or a function that is asked
   * for each method of each provider and controller, with the class that has it.
   */
  handlers:
    string | symbol | ((method: (...args: never[]) => unknown, type: Type<unknown>) => boolean);
  /**
   * Makes it take work: a function of the instance, or the boot hooks to move. It is called once its handlers may run.
   * @default none: the package begins by itself, and is not held back
   */
  open?: { call(instance: T): unknown }['call'] | BootHook | readonly BootHook[];
  /** Makes it take no new work, and leaves the connection open for acknowledgements: a function or shutdown hooks. */
  close: { call(instance: T): unknown }['call'] | ClosingHook | readonly ClosingHook[];
  /**
   * What the plan and the log call it.
   * @default the token's name
   */
  name?: string;
  /**
   * The phase in which it drains. If `skipPhases` lists it, the boot does not call `open`.
   * @default Phases.WORKERS
   */
  phase?: number;
}

export interface EntranceDeclaration extends Omit<ProvideEntranceOptions<unknown>, 'phase'> {
  readonly phase: number;
  readonly openHooks: readonly Hook[];
  readonly closeHooks: readonly Hook[];
}

export const PROVIDE_ENTRANCE = new DeclaringProviders<EntranceDeclaration>('provideEntrance');

/**
 * Covers a package that calls your decorated methods and does not wait for them. It opens once its
 * handlers may run, and a shutdown waits for them. Put the result in `providers`.
 *
 * @example
 * ```ts
 * provideEntrance(PubSubClient, {
 *   handlers: 'pubsub:handler',
 *   open: 'onModuleInit',
 *   close: (client) => client.unsubscribeAll(),
 * });
 * ```
 */
export function provideEntrance<T = unknown>(
  token: TokenReference<T>,
  options: ProvideEntranceOptions<T>,
): Provider {
  const checks = new ArgumentChecks(PROVIDE_ENTRANCE.site(token));
  const target = checks.token('the token', token);
  checks.options(options, ['handlers', 'open', 'close', 'name', 'phase']);
  const { handlers, open, close, name, phase = Phases.WORKERS } = options;
  if (!['string', 'symbol', 'function'].includes(typeof handlers) || handlers === '') {
    throw checks.mismatch(
      'handlers',
      "the metadata key of the package's decorator, or a function of a method and its class",
      handlers,
    );
  }
  if (close === undefined) {
    throw checks.error(
      'close is missing. Give a function that makes it take no new work, or the hook that does.',
    );
  }
  beforeFirstProvider(prepareHandlers);
  return PROVIDE_ENTRANCE.provide(target, {
    // What Reflector.createDecorator() returns is a function too, and carries its key.
    handlers: (handlers as { KEY?: string }).KEY ?? handlers,
    open,
    close,
    name: name === undefined ? undefined : checks.name('name', name),
    phase: checks.finiteNumber('phase', phase),
    openHooks: checkHookOption(checks, 'open', open, BOOT_HOOKS),
    closeHooks: checkHookOption(checks, 'close', close, CLOSING_HOOKS),
  });
}
