import { type DynamicModule, Inject, Module, type ModuleMetadata, Optional } from '@nestjs/common';
import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';
import { markAsOwnModule } from '../nest/own-modules.js';
import { LifecycleProcessor } from '../processor/lifecycle-processor.js';
import { CollectionsModule } from './collections.module.js';
import { CORE_EXPORTS, CORE_PROVIDERS, ROOT_IDENTITY } from './core-providers.js';
import { LifecycleHooks } from './lifecycle-hooks.js';
import type { OrderedLifecycleAsyncOptions, OrderedLifecycleOptions } from './options.js';
import { isProcessorSubclass } from './settings.js';
import { provideAsyncSettings, provideSettings } from './settings-providers.js';
import { provideEarlyTimeline } from './timeline-recorder.js';

let rootsDefined = 0;

/**
 * Gives an app graceful shutdown, phases, ordered collections and construction order. Import it
 * once, in the root module, through `forRoot()`. It is global.
 */
@Module({})
export class OrderedLifecycleModule {
  /** @internal */
  constructor(@Optional() @Inject(LifecycleHooks) hooks?: LifecycleHooks) {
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
      imports: options.imports,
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
