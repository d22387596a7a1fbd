import type { HttpAdapterHost, LazyModuleLoader } from '@nestjs/core';
import type { CallWatch } from '../common/call-watch.js';
import type { Wiring } from '../construction/wiring.js';
import { Gate } from '../entrances/gate.js';
import type { WorkInFlight } from '../entrances/work-in-flight.js';
import type { WorkRecord } from '../entrances/work-record.js';
import type { ConnectionTracker } from '../http/connection-tracker.js';
import { HttpServers } from '../http/http-servers.js';
import type { QueueFactories } from '../integrations/queue-factories.js';
import type { Call } from '../lifecycle/call.js';
import { Caller } from '../lifecycle/caller.js';
import type { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { ComponentRegistry } from '../lifecycle/component-registry.js';
import type { Component } from '../lifecycle/component.js';
import type { EventStream } from '../lifecycle/events.js';
import { startLazyComponents } from '../lifecycle/lazy-starts.js';
import {
  LifecycleProcessor,
  PARTS,
  type ProcessorParts,
} from '../lifecycle/lifecycle-processor.js';
import { OperationQueue } from '../lifecycle/operation-queue.js';
import { type OperationContext, Operations } from '../lifecycle/operations.js';
import { ShutdownTimeouts } from '../lifecycle/shutdown-timeouts.js';
import type { StepGraph } from '../lifecycle/step-graph.js';
import { listenToContexts, type ServingContext } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Hook } from '../nest/hooks.js';
import type { AuditReport } from '../reports/audit-report.js';
import { AfterListen } from './after-listen.js';
import { AppCloser } from './app-closer.js';
import type { AppState } from './app-state.js';
import { Boot } from './boot.js';
import { IntegrationLoader } from './integration-loader.js';
import type { Linker } from './linker.js';
import { NestHooks } from './nest-hooks.js';
import type { Settings } from './settings.js';
import { Shutdown } from './shutdown.js';
import { SignalWatch } from './signal-watch.js';

/** Watches an app, and changes nothing. The warnings in lib/diagnostics are observers. */
export interface AppObserver {
  /** Nest has made the HTTP app, or one of the microservices. */
  onServingContext?(context: ServingContext): void;
  /** Every `onModuleInit` has run, and no component has started. */
  onBootPlanned?(graph: StepGraph): void;
  /** Nest is about to call a hook of one provider. */
  onHookCall?(hook: Hook, provider: AppProvider): CallWatch | undefined;
  /** The library is about to start or stop a component, or to drain an entrance. */
  onComponentCall?(component: Component, call: Call): CallWatch | undefined;
  /** Nest is about to call every `onApplicationShutdown`. */
  onLastHooks?(): void;
  /** The last hook has ended, and the library waits for nothing more. */
  onShutdownEnd?(): void;
}

/** The audit, as the core sees it. Its code is loaded only when it is on. */
export interface AppAudit extends AppObserver {
  report(): AuditReport;
  /** `listen` adds Nest's listeners for these signals. */
  aroundListenToSignals(signals: readonly string[], listen: () => void): void;
}

/**
 * The parts that are built before the processor. `ApplicationLifetime` needs them, and a subclass of
 * the processor may inject that.
 */
export interface AppBase {
  readonly settings: Settings;
  readonly state: AppState;
  readonly wiring: Wiring;
  readonly explorer: ComponentExplorer;
  readonly linker: Linker;
  readonly lazyLoader: LazyModuleLoader;
  readonly queues: QueueFactories;
  readonly record: WorkRecord;
  readonly workInFlight: WorkInFlight;
  readonly tracker: ConnectionTracker;
  readonly adapterHost: Partial<HttpAdapterHost>;
}

/** Puts the parts of one app together. This class has no state of its own: `state` has all of it. */
export class App implements OperationContext {
  /** A test has replaced the processor with a mock, so nothing is started, drained or stopped. */
  readonly isSwitchedOff: boolean;
  readonly settings: Settings;
  readonly state: AppState;
  readonly wiring: Wiring;
  readonly explorer: ComponentExplorer;
  readonly linker: Linker;
  readonly http: HttpServers;
  readonly events: EventStream;
  readonly timeouts: ShutdownTimeouts;
  readonly components: ComponentRegistry;
  readonly gate: Gate;
  readonly queue: OperationQueue = new OperationQueue();
  readonly caller: Caller;
  readonly operations: Operations;
  readonly integrations: IntegrationLoader;
  readonly signals: SignalWatch;
  readonly boot: Boot;
  readonly afterListen: AfterListen;
  readonly shutdown: Shutdown;
  readonly hooks: NestHooks;
  readonly closer: AppCloser;
  readonly observers: AppObserver[];
  audit?: AppAudit;

  constructor(
    base: AppBase,
    readonly processor: LifecycleProcessor,
    /** The events and registrations that the processor keeps. A test's mock of the processor has none. */
    parts: ProcessorParts | undefined,
    createObservers: (app: App) => AppObserver[],
  ) {
    const { settings, state, wiring, explorer } = base;
    const { policy, registered, timeouts, events } = parts ?? new LifecycleProcessor()[PARTS];
    this.isSwitchedOff = parts === undefined;
    this.settings = settings;
    this.state = state;
    this.wiring = wiring;
    this.explorer = explorer;
    this.linker = base.linker;

    this.events = events;
    this.timeouts = new ShutdownTimeouts(settings, timeouts, state);
    this.components = new ComponentRegistry(policy, settings.skipPhases, registered, explorer);
    this.gate = new Gate(
      base,
      this.components,
      this.timeouts,
      (gate) => new HttpServers(base, gate),
    );
    this.http = this.gate.http;
    this.caller = new Caller(this);
    this.operations = new Operations(this);
    this.integrations = new IntegrationLoader(this, base.linker, base.queues);
    this.signals = new SignalWatch(this);
    this.boot = new Boot(this);
    this.afterListen = new AfterListen(this);
    this.shutdown = new Shutdown(this);
    this.hooks = new NestHooks(this);
    this.closer = new AppCloser(this);
    this.observers = createObservers(this);
    if (!this.isSwitchedOff) startLazyComponents(this, base.lazyLoader);
    listenToContexts(base.linker.host, this.hooks);
    state.owner?.adopt(this.closer);
  }
}
