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
import { LinkWarnings } from '../diagnostics/link-warnings.js';
import { createObservers } from '../diagnostics/observers.js';
import { WorkInFlight } from '../entrances/work-in-flight.js';
import { WorkRecord } from '../entrances/work-record.js';
import { ConnectionTracker } from '../http/connection-tracker.js';
import { QueueFactories } from '../integrations/queue-factories.js';
import { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { LifecycleProcessor, partsOf } from '../lifecycle/lifecycle-processor.js';
import { LifecycleHealthIndicator } from '../lifecycle/lifecycle.health.js';
import { AppContainer } from '../nest/app-container.js';
import { provideMockRequest } from '../nest/mock-request.js';
import { MovedHooks } from '../nest/moved-hooks.js';
import { modulesOf } from '../nest/nest-internals.js';
import { SETTINGS } from '../nest/own-modules.js';
import { TURNSTILE } from '../nest/turnstile.js';
import { AppState } from './app-state.js';
import { App, type AppBase } from './app.js';
import { ApplicationLifetime } from './application-lifetime.js';
import { startAudit } from './audit-loader.js';
import { Linker } from './linker.js';
import { NestHooks } from './nest-hooks.js';
import type { Settings } from './settings.js';
import { startTimeline } from './timeline-recorder.js';

// The providers of forRoot(). The parts of an app share a few, since each further one slows the boot.

const CONTAINER = 'nestjs-ordered-lifecycle:container';
const BASE = 'nestjs-ordered-lifecycle:base';
export const ROOT_IDENTITY = 'nestjs-ordered-lifecycle:root';

/** The parts that read Nest's container. They cannot wait for the options, which may be async. */
type ContainerParts = Pick<AppBase, 'wiring' | 'explorer' | 'linker' | 'lazyLoader' | 'queues'>;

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

function createContainerParts(
  discovery: DiscoveryService,
  moduleRef: ModuleRef,
  lazyLoader: LazyModuleLoader,
  config: ApplicationConfig,
): ContainerParts {
  const modules = modulesOf(moduleRef);
  const container = new AppContainer(discovery, modules, new Set(OWN_TOKENS), new MovedHooks());
  const wiring = new Wiring(container, config);
  const explorer = new ComponentExplorer(wiring);
  const linker = new Linker(
    wiring,
    explorer,
    lazyLoader,
    (heldBack) => new LinkWarnings(wiring, heldBack),
  );
  return { wiring, explorer, linker, lazyLoader, queues: new QueueFactories(container) };
}

function createBase(
  parts: ContainerParts,
  settings: Settings,
  adapterHost: HttpAdapterHost,
): AppBase {
  const state = new AppState(startTimeline(parts.linker.host, settings.timeline));
  const record = new WorkRecord();
  const workInFlight = new WorkInFlight(state, record);
  return {
    ...parts,
    settings,
    state,
    record,
    workInFlight,
    tracker: new ConnectionTracker(),
    adapterHost,
  };
}

function createLifetime(base: AppBase, moduleRef: ModuleRef): ApplicationLifetime {
  // The app is looked up late, because it is built after the providers that inject ApplicationLifetime.
  const closeApp = async (): Promise<void> => {
    await base.explorer.built;
    await moduleRef.get(NestHooks).app.closer.closeWithoutExit();
  };
  return new ApplicationLifetime(base, () => void closeApp());
}

async function createProcessor(base: AppBase, moduleRef: ModuleRef): Promise<LifecycleProcessor> {
  const type = base.settings.processor;
  const processor = type === LifecycleProcessor ? new type() : await moduleRef.create(type);
  // The processor is connected at once, so that a provider which injects it can use it in its constructor.
  connectProcessor(base, processor);
  return processor;
}

async function createHooks(
  base: AppBase,
  processor: LifecycleProcessor,
  config: ApplicationConfig,
): Promise<NestHooks> {
  const app = partsOf(processor)?.app ?? connectProcessor(base, processor);
  // The audit has to see each handler that an integration adds.
  await startAudit(app);
  await app.integrations.load(config);
  return app.hooks;
}

function connectProcessor(base: AppBase, processor: LifecycleProcessor): App {
  const parts = partsOf(processor);
  const app = new App(base, processor, parts, createObservers);
  if (parts) parts.app = app;
  return app;
}

export const CORE_PROVIDERS: Provider[] = [
  { provide: DiscoveryService, inject: [ofNest(ModulesContainer)], useFactory: createDiscovery },
  LifecycleHealthIndicator,
  provideMockRequest(CONTAINER),
  {
    provide: CONTAINER,
    inject: [
      DiscoveryService,
      ofNest(ModuleRef),
      ofNest(LazyModuleLoader),
      ofNest(ApplicationConfig),
    ],
    useFactory: createContainerParts,
  },
  {
    provide: TURNSTILE,
    inject: [CONTAINER],
    useFactory: ({ linker }: ContainerParts): Promise<null> => linker.openTurnstile(),
  },
  // Nothing injects this provider, so its error reaches Nest unchanged and ends the boot.
  {
    provide: 'nestjs-ordered-lifecycle:linked',
    inject: [CONTAINER],
    useFactory: ({ linker }: ContainerParts): Promise<void> => linker.linked,
  },
  // This provider waits for the linker. Before that, every collection would look empty.
  {
    provide: OrderedCollections,
    inject: [CONTAINER, TURNSTILE],
    useFactory: ({ wiring }: ContainerParts) => new OrderedCollections(wiring.collections),
  },
  { provide: BASE, inject: [CONTAINER, SETTINGS, ofNest(HttpAdapterHost)], useFactory: createBase },
  { provide: ApplicationLifetime, inject: [BASE, ofNest(ModuleRef)], useFactory: createLifetime },
  { provide: LifecycleProcessor, inject: [BASE, ofNest(ModuleRef)], useFactory: createProcessor },
  {
    provide: NestHooks,
    inject: [BASE, LifecycleProcessor, ofNest(ApplicationConfig)],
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
  NestHooks,
  TURNSTILE,
];
