import {
  type DynamicModule,
  Inject,
  Module,
  type ModuleMetadata,
  Optional,
  type Provider,
} from '@nestjs/common';
import { CollectionsModule } from '../collections/collection-providers.js';
import { ArgumentChecks } from '../common/argument-checks.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { isObject } from '../common/instance-inspection.js';
import { tokenName } from '../common/text.js';
import { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import { markAsOwnModule, SETTINGS } from '../nest/own-modules.js';
import { importEarlyAudit } from './audit-loader.js';
import { NestHooks } from './nest-hooks.js';
import type {
  OrderedLifecycleAsyncOptions,
  OrderedLifecycleOptions,
  OrderedLifecycleOptionsFactory,
} from './options.js';
import { CORE_EXPORTS, CORE_PROVIDERS, ROOT_IDENTITY } from './providers.js';
import { isProcessorSubclass, resolveSettings, type Settings } from './settings.js';
import { provideEarlyTimeline } from './timeline-recorder.js';

let rootsDefined = 0;

/**
 * Gives an app graceful shutdown, phases, ordered collections and construction order. Import it
 * once, in the root module, through `forRoot()`. It is global.
 */
@Module({})
export class OrderedLifecycleModule {
  /** @internal */
  constructor(@Optional() @Inject(NestHooks) hooks?: NestHooks) {
    if (hooks) return;
    throw new OrderedLifecycleError(
      'MISSING_ROOT',
      'OrderedLifecycleModule does nothing by itself. Import OrderedLifecycleModule.forRoot() in the root module.',
    );
  }

  /**
   * Returns the module to import. It needs no options.
   *
   * @example
   * ```ts
   * @Module({ imports: [OrderedLifecycleModule.forRoot({ preStopDelay: '5s' })] })
   * class AppModule {}
   * ```
   */
  static forRoot(options?: OrderedLifecycleOptions): DynamicModule {
    const subclasses = [options?.processor].filter(isProcessorSubclass);
    const aliases = subclasses.map((provide) => ({ provide, useExisting: LifecycleProcessor }));
    return defineRoot({
      imports: importEarlyAudit(options?.audit),
      providers: [
        ...provideSettings(options),
        ...provideEarlyTimeline(options?.timeline),
        ...aliases,
      ],
      exports: subclasses,
    });
  }

  /**
   * Like `forRoot()`, with options that come from other providers.
   *
   * @example
   * ```ts
   * OrderedLifecycleModule.forRootAsync({
   *   imports: [ConfigModule],
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({ preStopDelay: config.get<string>('DELAY') }),
   * });
   * ```
   */
  static forRootAsync(options: OrderedLifecycleAsyncOptions): DynamicModule {
    return defineRoot({
      providers: [...provideAsyncSettings(options), ...provideEarlyTimeline(undefined)],
      imports: [...(options.imports ?? []), ...importEarlyAudit(undefined)],
    });
  }
}

markAsOwnModule(OrderedLifecycleModule);

function defineRoot({ imports = [], providers = [], exports = [] }: ModuleMetadata): DynamicModule {
  // Nest 10 merges dynamic modules that look alike, which would hide a second root.
  const identity = { provide: ROOT_IDENTITY, useValue: ++rootsDefined };
  return {
    module: OrderedLifecycleModule,
    global: true,
    imports: [CollectionsModule, ...imports],
    providers: [identity, ...CORE_PROVIDERS, ...providers],
    exports: [CollectionsModule, ...CORE_EXPORTS, ...exports],
  };
}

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
