import type { Provider } from '@nestjs/common';
import {
  DiscoveryService,
  HttpAdapterHost,
  LazyModuleLoader,
  ModuleRef,
  ModulesContainer,
} from '@nestjs/core';
import { CollectionLinker } from '../collections/collection-linker.js';
import { OrderedCollections } from '../collections/ordered-collections.service.js';
import { listenToContexts } from '../nest/app-contexts.js';
import { TURNSTILE } from '../nest/turnstile.js';
import { CONNECT, LifecycleProcessor } from '../processor/lifecycle-processor.js';
import { LifecycleHealthIndicator } from '../processor/lifecycle.health.js';
import { type Core, createCore } from './core.js';
import { HookBridge } from './hook-bridge.js';
import { SETTINGS, type Settings } from './settings.js';

const CORE = 'nestjs-ordered-lifecycle:core';

async function createProcessor(
  { explorer, intake }: Core,
  settings: Settings,
  moduleRef: ModuleRef,
): Promise<LifecycleProcessor> {
  const processor =
    settings.processor === LifecycleProcessor
      ? new LifecycleProcessor()
      : await moduleRef.create(settings.processor);
  processor[CONNECT](settings, intake, explorer);
  return processor;
}

function createBridge(core: Core, settings: Settings, processor: LifecycleProcessor): HookBridge {
  const bridge = new HookBridge(processor, settings, core);
  listenToContexts(core.linker.host, bridge);
  return bridge;
}

export const CORE_PROVIDERS: Provider[] = [
  DiscoveryService,
  LifecycleHealthIndicator,
  {
    provide: CORE,
    inject: [DiscoveryService, ModulesContainer, LazyModuleLoader, HttpAdapterHost],
    useFactory: createCore,
  },
  {
    provide: TURNSTILE,
    inject: [CORE],
    useFactory: ({ linker }: Core): null => linker.openTurnstile(),
  },
  // Nothing injects this one, so its error reaches Nest whole and ends the boot.
  {
    provide: 'nestjs-ordered-lifecycle:linked',
    inject: [CORE],
    useFactory: ({ linker }: Core): Promise<void> => linker.linked,
  },
  {
    provide: CollectionLinker,
    inject: [CORE],
    useFactory: ({ wiring }: Core) => wiring.collections,
  },
  OrderedCollections,
  { provide: LifecycleProcessor, inject: [CORE, SETTINGS, ModuleRef], useFactory: createProcessor },
  { provide: HookBridge, inject: [CORE, SETTINGS, LifecycleProcessor], useFactory: createBridge },
];

export const CORE_EXPORTS = [
  LifecycleProcessor,
  LifecycleHealthIndicator,
  OrderedCollections,
  HookBridge,
  TURNSTILE,
];
