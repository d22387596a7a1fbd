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
import { Intake } from '../intake/intake.js';
import { ApplicationLifetime } from './application-lifetime.js';
import { type Core, createCore } from './core.js';
import { HookBridge } from './hook-bridge.js';
import { SETTINGS, type Settings } from './settings.js';

const CORE = 'nestjs-ordered-lifecycle:core';

async function createProcessor(
  { explorer }: Core,
  intake: Intake,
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

function createBridge(
  core: Core,
  intake: Intake,
  settings: Settings,
  processor: LifecycleProcessor,
): HookBridge {
  const bridge = new HookBridge(processor, settings, core, intake);
  listenToContexts(core.linker.host, bridge);
  return bridge;
}

export const CORE_PROVIDERS: Provider[] = [
  DiscoveryService,
  LifecycleHealthIndicator,
  {
    provide: CORE,
    inject: [DiscoveryService, ModulesContainer, LazyModuleLoader],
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
  {
    provide: Intake,
    inject: [HttpAdapterHost, SETTINGS],
    useFactory: (host: HttpAdapterHost, settings: Settings) => new Intake(host, settings),
  },
  {
    provide: ApplicationLifetime,
    inject: [Intake],
    useFactory: (intake: Intake) => new ApplicationLifetime(intake),
  },
  {
    provide: LifecycleProcessor,
    inject: [CORE, Intake, SETTINGS, ModuleRef],
    useFactory: createProcessor,
  },
  {
    provide: HookBridge,
    inject: [CORE, Intake, SETTINGS, LifecycleProcessor],
    useFactory: createBridge,
  },
];

export const CORE_EXPORTS = [
  ApplicationLifetime,
  LifecycleProcessor,
  LifecycleHealthIndicator,
  OrderedCollections,
  HookBridge,
  TURNSTILE,
];
