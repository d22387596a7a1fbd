import type { InjectionToken, OptionalFactoryDependency, Provider } from '@nestjs/common';
import {
  ApplicationConfig,
  DiscoveryService,
  HttpAdapterHost,
  LazyModuleLoader,
  ModuleRef,
  ModulesContainer,
} from '@nestjs/core';
import { OrderedCollections } from '../collections/ordered-collections.service.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { Wiring } from '../construction/wiring.js';
import { Gate } from '../entrances/gate.js';
import { HttpServers } from '../http/http-servers.js';
import { QueueFactories } from '../integrations/queue-factories.js';
import { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { CONNECT, LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import { LifecycleHealthIndicator } from '../lifecycle/lifecycle.health.js';
import { AppContainer } from '../nest/app-container.js';
import { listenToContexts } from '../nest/app-contexts.js';
import { provideMockRequest } from '../nest/mock-request.js';
import { MovedHooks } from '../nest/moved-hooks.js';
import { modulesOf } from '../nest/nest-internals.js';
import { SETTINGS } from '../nest/own-modules.js';
import { TURNSTILE } from '../nest/turnstile.js';
import { AppState } from './app-state.js';
import { ApplicationLifetime } from './application-lifetime.js';
import { Linker } from './linker.js';
import { LifecycleHooks } from './nest-hooks.js';
import type { Settings } from './settings.js';
import { connectTimeline } from './timeline-recorder.js';

const CORE = 'nestjs-ordered-lifecycle:core';
export const ROOT_IDENTITY = 'nestjs-ordered-lifecycle:root';

/** Optional, so that `createDiscovery()` gets to say why it is missing. */
function ofNest(token: InjectionToken): OptionalFactoryDependency {
  return { token, optional: true };
}

function createDiscovery(modules: ModulesContainer | undefined): DiscoveryService {
  if (modules instanceof ModulesContainer) return new DiscoveryService(modules);
  throw new OrderedLifecycleError(
    'DUPLICATE_NEST',
    'There are two copies of @nestjs/core: nestjs-ordered-lifecycle has loaded another one than the app, as happens with a linked package or in a monorepo. Find them with "npm ls @nestjs/core", and have both use one.',
  );
}

async function createProcessor(
  { explorer }: Core,
  gate: Gate,
  settings: Settings,
  moduleRef: ModuleRef,
): Promise<LifecycleProcessor> {
  const processor =
    settings.processor === LifecycleProcessor
      ? new LifecycleProcessor()
      : await moduleRef.create(settings.processor);
  processor[CONNECT](settings, gate, explorer);
  return processor;
}

async function createHooks(
  core: Core,
  gate: Gate,
  http: HttpServers,
  settings: Settings,
  processor: LifecycleProcessor,
  config: ApplicationConfig,
): Promise<LifecycleHooks> {
  const hooks = new LifecycleHooks({ ...core, gate, http, settings, processor });
  listenToContexts(core.linker.host, hooks);
  await hooks.integrate(config);
  return hooks;
}

function createGate(core: Core, settings: Settings, http: HttpServers): Gate {
  connectTimeline(core, settings.timeline);
  const gate = new Gate(core.run, settings.skipPhases);
  gate.add(http);
  return gate;
}

export const CORE_PROVIDERS: Provider[] = [
  { provide: DiscoveryService, inject: [ofNest(ModulesContainer)], useFactory: createDiscovery },
  LifecycleHealthIndicator,
  provideMockRequest(CORE),
  {
    provide: CORE,
    inject: [
      DiscoveryService,
      ofNest(ModuleRef),
      ofNest(LazyModuleLoader),
      ofNest(ApplicationConfig),
    ],
    useFactory: (
      discovery: DiscoveryService,
      moduleRef: ModuleRef,
      loader: LazyModuleLoader,
      config: ApplicationConfig,
    ) => createCore(discovery, moduleRef, loader, config, OWN_TOKENS),
  },
  {
    provide: TURNSTILE,
    inject: [CORE],
    useFactory: ({ linker }: Core): Promise<null> => linker.openTurnstile(),
  },
  // Nothing injects this one, so its error reaches Nest whole and ends the boot.
  {
    provide: 'nestjs-ordered-lifecycle:linked',
    inject: [CORE],
    useFactory: ({ linker }: Core): Promise<void> => linker.linked,
  },
  // It waits for the linker, before which every collection would look empty.
  {
    provide: OrderedCollections,
    inject: [CORE, TURNSTILE],
    useFactory: ({ wiring }: Core) => new OrderedCollections(wiring.collections),
  },
  {
    provide: HttpServers,
    inject: [ofNest(HttpAdapterHost), SETTINGS],
    useFactory: (host: HttpAdapterHost, settings: Settings) => new HttpServers(host, settings),
  },
  { provide: Gate, inject: [CORE, SETTINGS, HttpServers], useFactory: createGate },
  {
    provide: ApplicationLifetime,
    inject: [Gate, HttpServers],
    useFactory: (gate: Gate, http: HttpServers) => new ApplicationLifetime(gate, http),
  },
  {
    provide: LifecycleProcessor,
    inject: [CORE, Gate, SETTINGS, ofNest(ModuleRef)],
    useFactory: createProcessor,
  },
  {
    provide: LifecycleHooks,
    inject: [CORE, Gate, HttpServers, SETTINGS, LifecycleProcessor, ofNest(ApplicationConfig)],
    useFactory: createHooks,
  },
];

const OWN_TOKENS = [
  SETTINGS,
  ROOT_IDENTITY,
  ...CORE_PROVIDERS.map((provider) => ('provide' in provider ? provider.provide : provider)),
];

export const CORE_EXPORTS = [
  ApplicationLifetime,
  LifecycleProcessor,
  LifecycleHealthIndicator,
  OrderedCollections,
  LifecycleHooks,
  TURNSTILE,
];

/**
 * The parts that know one app's container. They share one provider, since each further provider
 * slows the boot.
 */
export interface Core {
  readonly run: AppState;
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
  const run = new AppState();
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
