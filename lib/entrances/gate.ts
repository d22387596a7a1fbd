import type { AppState } from '../app/app-state.js';
import type { AppBase } from '../app/app.js';
import type { HttpServers } from '../http/http-servers.js';
import type { ComponentRegistry } from '../lifecycle/component-registry.js';
import type { ShutdownTimeouts } from '../lifecycle/shutdown-timeouts.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Admissions } from './admissions.js';
import { AwaitingHandlers } from './awaiting-handlers.js';
import { Entrance, type Source } from './entrance.js';
import { HookPrerequisites } from './hook-prerequisites.js';
import { PrerequisiteFinder } from './prerequisite-finder.js';
import type { WorkInFlight } from './work-in-flight.js';
import type { WorkRecord } from './work-record.js';

export interface OutsideDelay {
  /** The option that sets the delay. */
  readonly name: string;
  readonly duration: number;
  /** Makes the package behave as it does during its own delay, and keeps it from waiting a second time. */
  begin(): void;
}

/** All the entrances of one app. */
export class Gate {
  readonly state: AppState;
  readonly record: WorkRecord;
  readonly workInFlight: WorkInFlight;
  readonly admissions: Admissions;
  readonly hooks: HookPrerequisites = new HookPrerequisites((provider) =>
    this.admissions.reconsider(provider),
  );
  readonly awaitingHandlers: AwaitingHandlers = new AwaitingHandlers();
  readonly http: HttpServers;
  /** Instances that an integration drains. Their `onApplicationShutdown` then needs no component. */
  readonly drainedInstances: Set<unknown> = new Set();
  /** For each event or command bus, the classes that it calls. Whoever injects the bus does not inject those. */
  readonly handlersOfBuses: Map<AppProvider, () => AppProvider[]> = new Map();
  private readonly added: Entrance[] = [];
  private readonly drained = new Set<Entrance>();
  private delayOfPackage?: OutsideDelay;
  private wasPortDrained = false;

  constructor(
    base: AppBase,
    components: ComponentRegistry,
    readonly timeouts: ShutdownTimeouts,
    createHttp: (gate: Gate) => HttpServers,
  ) {
    this.state = base.state;
    this.record = base.record;
    this.workInFlight = base.workInFlight;
    this.admissions = new Admissions(
      base.state,
      base.settings.skipPhases,
      () => new PrerequisiteFinder(components.graph(), this.hooks),
    );
    this.http = createHttp(this);
  }

  get entrances(): Entrance[] {
    return this.added.filter(({ source }) => source.isUsed !== false);
  }

  /** The entrances that `pause()`, `stop()` and `checkpoint()` can hold. */
  get pausable(): Entrance[] {
    return this.added.filter(({ source }) => source.holdsInPause);
  }

  /** False while an entrance that was drained takes no work. */
  get isOpen(): boolean {
    return [...this.drained].every(({ isOpen }) => isOpen);
  }

  /** Whether a drain that began now might have to wait for a request or a handler. */
  get mayHaveWork(): boolean {
    return this.http.isOpen || this.entrances.some(({ isBusy }) => isBusy);
  }

  get hasClosedPort(): boolean {
    return this.wasPortDrained;
  }

  /** A package's own wait for a load balancer, which the shutdown takes over. */
  get outsideDelay(): OutsideDelay | undefined {
    return this.delayOfPackage;
  }

  add(source: Source): Entrance {
    const entrance = new Entrance(source, this);
    this.added.push(entrance);
    return entrance;
  }

  takeOverDelay(delay: OutsideDelay): void {
    this.delayOfPackage = delay;
  }

  /** Returns whether a load balancer may be sending work to any entrance. */
  discourageKeepAlive(): boolean {
    const reachable = this.entrances.filter(({ source }) => source.hasPort);
    reachable.forEach(({ source }) => source.discourageKeepAlive?.());
    return reachable.length > 0;
  }

  drain(
    entrance: Entrance,
    phase: number,
    signal: AbortSignal,
    onBegin: () => void,
  ): Promise<void> {
    this.drained.add(entrance);
    this.wasPortDrained ||= entrance.source.hasPort === true;
    return entrance.drain(phase, signal, onBegin);
  }

  /** One testing module can back several apps in turn, each with entrances of its own. */
  forgetDrains(): void {
    this.drained.clear();
    this.wasPortDrained = false;
  }
}
