import type {
  ApplicationConfig,
  DiscoveryService,
  LazyModuleLoader,
  ModuleRef,
} from '@nestjs/core';
import type { HttpServers } from '../adapters/http/http-servers.js';
import { QueueFactories } from '../adapters/queue-factories.js';
import { ComponentExplorer } from '../components/component-explorer.js';
import { Wiring } from '../construction/wiring.js';
import type { Gate } from '../entrances/gate.js';
import { AppContainer } from '../nest/app-container.js';
import { MovedHooks } from '../nest/moved-hooks.js';
import { modulesOf } from '../nest/nest-internals.js';
import type { LifecycleProcessor } from '../processor/lifecycle-processor.js';
import { AppRun } from '../run/app-run.js';
import { Linker } from './linker.js';
import type { Settings } from './settings.js';

/**
 * The parts that know one app's container. They share one provider, since each further provider
 * slows the boot.
 */
export interface Core {
  readonly run: AppRun;
  readonly wiring: Wiring;
  readonly explorer: ComponentExplorer;
  readonly linker: Linker;
  readonly queues: QueueFactories;
}

export function createCore(
  discovery: DiscoveryService,
  moduleRef: ModuleRef,
  lazyLoader: LazyModuleLoader,
  config: ApplicationConfig,
  ownTokens: readonly unknown[],
): Core {
  const run = new AppRun();
  const wiring = new Wiring(
    new AppContainer(discovery, modulesOf(moduleRef), new Set(ownTokens), new MovedHooks(run)),
    config,
  );
  const explorer = new ComponentExplorer(wiring);
  const linker = new Linker(wiring, explorer, lazyLoader);
  return { run, wiring, explorer, linker, queues: new QueueFactories(wiring.container) };
}

/** All that Nest's hooks drive. */
export interface App extends Core {
  readonly settings: Settings;
  readonly gate: Gate;
  readonly http: HttpServers;
  readonly processor: LifecycleProcessor;
}
