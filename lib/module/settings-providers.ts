import type { Provider } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { isObject } from '../common/instance-inspection.js';
import { tokenName } from '../common/text.js';
import { SETTINGS } from '../nest/own-modules.js';
import type {
  OrderedLifecycleAsyncOptions,
  OrderedLifecycleOptions,
  OrderedLifecycleOptionsFactory,
} from './options.js';
import { resolveSettings, type Settings } from './settings.js';

const SOURCES = ['useFactory', 'useClass', 'useExisting'] as const;

const checks = new ArgumentChecks('OrderedLifecycleModule.forRootAsync()', 'INVALID_OPTION');

/** The options are checked in a factory, so that a wrong one fails the boot and not an import. */
export function provideSettings(options: OrderedLifecycleOptions | undefined): Provider[] {
  return [{ provide: SETTINGS, useFactory: (): Settings => resolveSettings(options) }];
}

export function provideAsyncSettings(options: OrderedLifecycleAsyncOptions): Provider[] {
  checks.options(options, ['imports', 'inject', ...SOURCES]);
  const { useFactory, useClass, useExisting, inject } = options;
  if (SOURCES.filter((source) => options[source] !== undefined).length !== 1) {
    throw checks.error(
      `give exactly one of ${SOURCES.join(', ')}. One that is undefined usually means a circular import.`,
    );
  }
  if (useFactory !== undefined) {
    checks.function('useFactory', useFactory);
    const create = async (...args: unknown[]): Promise<Settings> =>
      resolveSettings(await useFactory(...args));
    return [{ provide: SETTINGS, useFactory: create, inject }];
  }

  if (inject?.length) throw checks.error('inject only goes with useFactory. Remove it.');
  if (useClass !== undefined) checks.function('useClass', useClass);
  const token = useClass ?? (useExisting as NonNullable<typeof useExisting>);
  const create = async (factory: unknown): Promise<Settings> =>
    resolveSettings(await ask(factory, token));
  return [
    ...(useClass ? [useClass] : []),
    { provide: SETTINGS, useFactory: create, inject: [token] },
  ];
}

function ask(
  factory: unknown,
  token: unknown,
): OrderedLifecycleOptions | Promise<OrderedLifecycleOptions> {
  if (isObject(factory) && 'createOrderedLifecycleOptions' in factory) {
    return (factory as OrderedLifecycleOptionsFactory).createOrderedLifecycleOptions();
  }
  throw checks.error(
    `${tokenName(token)} has no createOrderedLifecycleOptions() method. Add one that returns the options.`,
  );
}
