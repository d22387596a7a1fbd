import type { Provider } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { CollectionLinker } from '../collections/collection-linker.js';
import { OrderedCollections } from '../collections/ordered-collections.service.js';
import { AppContainer } from '../nest/app-container.js';
import { TURNSTILE } from '../nest/turnstile.js';
import { ENGINE, LifecycleProcessor } from '../processor/lifecycle-processor.js';
import { HttpDrain } from '../intake/http/http-drain.js';
import { LifecycleHealthIndicator } from '../processor/lifecycle.health.js';
import { ConstructionOrder } from '../construction/construction-order.js';
import { ComponentExplorer } from '../components/component-explorer.js';
import { Wiring } from '../construction/wiring.js';
import { HookDispatcher } from './hook-dispatcher.js';
import { Linker } from './linker.js';
import { SETTINGS, type Settings } from './settings.js';

async function createProcessor(
  settings: Settings,
  moduleRef: ModuleRef,
  explorer: ComponentExplorer,
  drain: HttpDrain,
): Promise<LifecycleProcessor> {
  const processor =
    settings.processor === LifecycleProcessor
      ? new LifecycleProcessor()
      : await moduleRef.create(settings.processor);
  const engine = processor[ENGINE];
  engine.settings = settings;
  engine.timeouts.configured = settings.timeouts;
  engine.roster.explorer = explorer;
  engine.server = drain;
  return processor;
}

export const CORE_PROVIDERS: Provider[] = [
  AppContainer,
  CollectionLinker,
  ConstructionOrder,
  Wiring,
  Linker,
  ComponentExplorer,
  HttpDrain,
  HookDispatcher,
  OrderedCollections,
  LifecycleHealthIndicator,
  {
    provide: TURNSTILE,
    inject: [Linker],
    useFactory: (linker: Linker): null => linker.openTurnstile(),
  },
  // Nothing injects this one, so its error reaches Nest whole and ends the boot.
  {
    provide: 'nestjs-ordered-lifecycle:linked',
    inject: [Linker],
    useFactory: ({ linked }: Linker): Promise<void> => linked,
  },
  // The linker comes first, so that `register()` works in any constructor.
  {
    provide: LifecycleProcessor,
    inject: [SETTINGS, ModuleRef, ComponentExplorer, HttpDrain, Linker],
    useFactory: createProcessor,
  },
];

export const CORE_EXPORTS = [
  LifecycleProcessor,
  LifecycleHealthIndicator,
  OrderedCollections,
  HookDispatcher,
  TURNSTILE,
];
