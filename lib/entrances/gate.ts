import type { AppState } from '../app/app-state.js';
import type { ComponentRegistry } from '../lifecycle/component-registry.js';
import type { ShutdownTimeouts } from '../lifecycle/shutdown-timeouts.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Admissions, type Prerequisites } from './admissions.js';
import { Entrance, type Source } from './entrance.js';
import { HookPrerequisites } from './hook-prerequisites.js';
import type { WorkInFlight } from './work-in-flight.js';

export interface OutsideDelay {
  /** The option that sets it. */
  readonly name: string;
  readonly duration: number;
  /** Has the package act as it does during its delay, and not wait again. */
  begin(): void;
}

/** All the ways in of one app. */
export class Gate {
  mayHooksAnswer: boolean = false;
  readonly admissions: Admissions;
  readonly hooks: HookPrerequisites = new HookPrerequisites(() => this.admissions.reconsider());
  /** A package's own wait for a load balancer, which the shutdown takes over. */
  outsideDelay?: OutsideDelay;
  /** Providers that an adapter drains, so that their `onApplicationShutdown` needs no warning. */
  readonly drainedAhead: Set<unknown> = new Set();
  /** Set when a drain has closed a port. */
  hasClosedPort: boolean = false;
  private readonly drained = new Set<Entrance>();
  private readonly added: Entrance[] = [];

  constructor(
    readonly run: AppState,
    skipPhases: ReadonlySet<number>,
    private readonly components: ComponentRegistry,
    readonly timeouts: ShutdownTimeouts,
    readonly workInFlight: WorkInFlight,
  ) {
    this.admissions = new Admissions(run, skipPhases, (providers, packageProvider) =>
      this.prerequisitesOf(providers, packageProvider),
    );
  }

  get entrances(): Entrance[] {
    return this.added.filter(({ source }) => source.isUsed !== false);
  }

  /** False while an entrance that was drained takes no work. */
  get isOpen(): boolean {
    return [...this.drained].every(({ isOpen }) => isOpen);
  }

  add(source: Source): Entrance {
    const entrance = new Entrance(source, this);
    this.added.push(entrance);
    return entrance;
  }

  /** Returns whether a load balancer may be sending work to any entrance. */
  discourageKeepAlive(): boolean {
    const reachable = this.entrances.filter(({ source }) => source.hasPort);
    reachable.forEach(({ source }) => source.discourageKeepAlive?.());
    return reachable.length > 0;
  }

  drain(entrance: Entrance, phase: number, signal: AbortSignal): Promise<void> {
    this.drained.add(entrance);
    this.hasClosedPort ||= entrance.source.hasPort === true;
    return entrance.drain(phase, signal);
  }

  async release(): Promise<void> {
    for (const { source } of this.drained) await source.release?.();
  }

  /** One testing module can back several apps in turn, each with entrances of its own. */
  forgetDrains(): void {
    this.drained.clear();
    this.hasClosedPort = false;
  }

  private prerequisitesOf(
    providers: readonly AppProvider[],
    packageProvider?: AppProvider,
  ): Prerequisites {
    const graph = this.components.graph();
    const used = graph.exploration.providersUnder(
      packageProvider ? [...providers, packageProvider] : providers,
    );
    return {
      components: graph.prerequisitesOf(providers, packageProvider),
      hooks: this.hooks.of(used, graph.withInit),
    };
  }
}
