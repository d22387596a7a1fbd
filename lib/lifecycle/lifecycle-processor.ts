import { Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { AppState } from '../app/app-state.js';
import { boot } from '../app/boot.js';
import { DEFAULT_SETTINGS, type RunSettings } from '../app/settings.js';
import { shutDown } from '../app/shutdown.js';
import { ArgumentChecks } from '../common/argument-checks.js';
import { type Duration, parseDuration } from '../common/duration.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { Gate } from '../entrances/gate.js';
import type { Wrapper } from '../nest/nest-internals.js';
import type { LifecyclePlan } from '../reports/lifecycle-plan.js';
import { buildPlan } from '../reports/plan-builder.js';
import { buildTimeline, type Timeline } from '../reports/timeline.js';
import {
  type ComponentRegistration,
  defineRegistered,
  type RegisteredDefinition,
} from './component-definition.js';
import type { ComponentExplorer } from './component-explorer.js';
import { type ComponentPolicy, ComponentRegistry } from './component-registry.js';
import type { ComponentStatus, LifecycleComponent, StopReport } from './component-status.js';
import { EventStream, type LifecycleEvent } from './events.js';
import { Operations } from './operations.js';
import {
  parsePhaseTimeouts,
  type PhaseTimeouts,
  ShutdownTimeouts,
  type TimeoutTable,
} from './shutdown-timeouts.js';

// Symbols, so that no member of a subclass can clash with them.
const OPERATIONS: unique symbol = Symbol('operations');
/** @internal */
export const CONNECT: unique symbol = Symbol('connect');
const OWN: unique symbol = Symbol('own');

/** Starts and stops the app's components. Its operations run one at a time. */
@Injectable()
export class LifecycleProcessor {
  /** What a subclass can use in its constructor, before the processor has an app. @internal */
  readonly [OWN] = {
    registered: new Map<unknown, RegisteredDefinition>(),
    timeouts: { byPhase: new Map() } as TimeoutTable,
    events: new EventStream(),
    operations: undefined as Operations | undefined,
  };

  /** Events of phases and components, as they happen. It completes when the app has closed. */
  readonly events$: Observable<LifecycleEvent> = this[OWN].events.events$;

  /** @internal */
  get [OPERATIONS](): Operations {
    return (
      this[OWN].operations ?? this[CONNECT](DEFAULT_SETTINGS, new Gate(new AppState(), new Set()))
    );
  }

  /** Supplies the dependencies, so that a subclass needs no constructor parameters. @internal */
  [CONNECT](settings: RunSettings, gate: Gate, explorer?: ComponentExplorer): Operations {
    const { registered, timeouts, events } = this[OWN];
    const policy: ComponentPolicy = {
      components: () => this.getLifecycleComponents(),
      phaseOf: (component) => this.getPhase(component),
      skipPhases: settings.skipPhases,
    };
    const components = new ComponentRegistry(policy, registered, explorer);
    const limits = new ShutdownTimeouts(settings.timeouts, timeouts);
    return (this[OWN].operations = new Operations(settings, components, gate, limits, events));
  }

  /** Starts every component that is not running, manual and lazily loaded ones too. */
  start(): Promise<void> {
    return this[OPERATIONS].start();
  }

  /** Stops every running component, and cancels a start in progress. The HTTP server stays up. */
  stop(): Promise<StopReport> {
    return this[OPERATIONS].stop();
  }

  /**
   * Readiness: true once started, while all that it started still runs. False from the first
   * moment of a stop, pause, checkpoint or shutdown.
   */
  isRunning(): boolean {
    return this[OPERATIONS].isReady;
  }

  /** What the boot does: starts the components that start automatically. */
  onRefresh(): Promise<void> {
    return boot(this[OPERATIONS]);
  }

  /** What the shutdown does: waits `preStopDelay`, drains the HTTP server and stops everything. */
  onClose(signal?: string): Promise<void> {
    return shutDown(this[OPERATIONS], signal);
  }

  /** Stops the pausable `@Phase()` components, except the dependencies of whatever stays up. */
  pause(): Promise<StopReport> {
    return this[OPERATIONS].pause();
  }

  /** Restarts exactly the components that `pause()` stopped. */
  resume(): Promise<void> {
    return this[OPERATIONS].resume();
  }

  /**
   * Stops all that runs, awaits `take()` and restarts exactly that set, also if `take` throws.
   *
   * @example
   * ```ts
   * await processor.checkpoint(() => takeSnapshot());
   * ```
   */
  async checkpoint<T>(take: () => T | PromiseLike<T>): Promise<T> {
    checksOf('checkpoint').function('its argument', take);
    return this[OPERATIONS].checkpoint(take);
  }

  /**
   * Adds a component from outside the container. After the boot, `start()` starts it.
   *
   * @example
   * ```ts
   * processor.register({ name: 'metrics', phase: Phases.DEFAULT, stop: () => flushMetrics() });
   * ```
   */
  register(component: ComponentRegistration): void {
    this[OPERATIONS].components.register(defineRegistered(component));
  }

  /** Sets the timeout of all phases that have none of their own. `undefined` restores the option. */
  setTimeoutPerShutdownPhase(timeout: Duration | undefined): void {
    const checks = checksOf('setTimeoutPerShutdownPhase');
    this[OWN].timeouts.perPhase = parseDuration(checks, 'the timeout', timeout);
  }

  /** Sets the timeout of one phase. `undefined` restores the option. */
  setTimeoutForShutdownPhase(phase: number, timeout: Duration | undefined): void {
    const checks = checksOf('setTimeoutForShutdownPhase');
    this[OWN].timeouts.byPhase.set(
      checks.finiteNumber('the phase', phase),
      parseDuration(checks, 'the timeout', timeout),
    );
  }

  /** Sets the timeouts of several phases, and leaves the others as they are. */
  setTimeoutsForShutdownPhases(timeouts: PhaseTimeouts): void {
    const parsed = parsePhaseTimeouts(
      checksOf('setTimeoutsForShutdownPhases'),
      'timeouts',
      timeouts,
    );
    parsed.forEach((timeout, phase) => this[OWN].timeouts.byPhase.set(phase, timeout));
  }

  /** Returns the state of every component, and how long its calls took, in registration order. */
  status(): ComponentStatus[] {
    return this[OPERATIONS].components.graph().managed.map((component) => component.status());
  }

  /** What a boot and a shutdown do, and why. `formatPlan()` renders it. */
  plan(): LifecyclePlan {
    const operations = this[OPERATIONS];
    const { components, gate } = operations;
    const graph = components.graph();
    return {
      ...buildPlan(graph, gate, operations.planShutdown(graph)),
      collections: [...components.wiring.enhancers.plan(), ...components.wiring.collections.plan()],
      construction: components.wiring.construction.plan(),
    };
  }

  /** What the boot and the shutdown have spent their time on. It needs the option `timeline`. */
  timeline(): Timeline {
    const { run, components } = this[OPERATIONS];
    if (!run.recording) {
      throw new OrderedLifecycleError(
        'INVALID_OPTION',
        'LifecycleProcessor.timeline(): nothing is recorded. Set the option timeline: true in OrderedLifecycleModule.forRoot(), or the environment variable NEST_LIFECYCLE_TIMELINE.',
      );
    }
    return buildTimeline(run.recording, (subject) =>
      components.wiring.dependenciesOf(subject as Wrapper),
    );
  }

  /** Override this to leave components out. Dependencies still pass through those. */
  protected getLifecycleComponents(): LifecycleComponent[] {
    return this[OPERATIONS].components.all;
  }

  /** Override this to change phases. */
  protected getPhase(component: LifecycleComponent): number {
    return component.phase;
  }
}

/** A test's double has none, also where it has the processor's prototype. @internal */
export function operationsOf(processor: LifecycleProcessor): Operations | undefined {
  const isReal = processor instanceof LifecycleProcessor && OWN in processor;
  return isReal ? processor[OPERATIONS] : undefined;
}

function checksOf(method: string): ArgumentChecks {
  return new ArgumentChecks(`LifecycleProcessor.${method}()`);
}
