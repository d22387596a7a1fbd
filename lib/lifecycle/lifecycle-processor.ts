import { Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import type { App } from '../app/app.js';
import { ArgumentChecks } from '../common/argument-checks.js';
import { type Duration, parseDuration } from '../common/duration.js';
import { OrderedLifecycleError } from '../common/errors.js';
import type { AuditReport } from '../reports/audit-report.js';
import type { LifecyclePlan } from '../reports/lifecycle-plan.js';
import { buildTimeline, type Timeline } from '../reports/timeline.js';
import {
  type ComponentRegistration,
  defineRegistered,
  type RegisteredDefinition,
} from './component-definition.js';
import type { ComponentPolicy } from './component-registry.js';
import type { ComponentStatus, LifecycleComponent, StopReport } from './component-status.js';
import { EventStream, type LifecycleEvent } from './events.js';
import type { Operations } from './operations.js';
import { buildPlan } from './plan-builder.js';
import { parsePhaseTimeouts, type PhaseTimeouts, type TimeoutTable } from './shutdown-timeouts.js';

/** A symbol, so that no member of a subclass can clash with it. @internal */
export const PARTS: unique symbol = Symbol('parts');

/** What the processor keeps itself, since a subclass can use it in its constructor, before there is an app. */
export interface ProcessorParts {
  readonly policy: ComponentPolicy;
  /** By name. */
  readonly registered: Map<unknown, RegisteredDefinition>;
  readonly timeouts: TimeoutTable;
  readonly events: EventStream;
  /** Set once the processor is built, so that a subclass needs no constructor parameters. */
  app?: App;
}

/** Starts and stops the app's components. Its operations run one at a time. */
@Injectable()
export class LifecycleProcessor {
  /** @internal */
  readonly [PARTS]: ProcessorParts = {
    policy: {
      components: () => this.getLifecycleComponents(),
      phaseOf: (component) => this.getPhase(component),
    },
    registered: new Map(),
    timeouts: { byPhase: new Map() },
    events: new EventStream(),
  };

  /** Events of phases and components, as they happen. It completes when the app has closed. */
  readonly events$: Observable<LifecycleEvent> = this[PARTS].events.events$;

  /** Starts every component that is not running, also skipped and manual ones. It calls no moved hook. */
  start(): Promise<void> {
    return request(this, (operations) => operations.start());
  }

  /**
   * Stops every running component, and cancels a start in progress. Consumers and scheduled jobs that
   * inject a component are held until it has started again. The HTTP server stays up.
   */
  stop(): Promise<StopReport> {
    return request(this, (operations) => operations.stop());
  }

  /**
   * Readiness: true once started, while all that it started still runs. False from the first
   * moment of a stop, pause, checkpoint or shutdown.
   */
  isRunning(): boolean {
    return this[PARTS].app?.operations.isReady === true;
  }

  /** What the boot does: starts the components that start automatically. */
  onRefresh(): Promise<void> {
    return appOf(this).boot.startComponents();
  }

  /** What the shutdown does: waits `preStopDelay`, drains the HTTP server and stops everything. */
  onClose(signal?: string): Promise<void> {
    return appOf(this).shutdown.run(signal);
  }

  /**
   * Stops the pausable `@Phase()` components, except the dependencies of whatever stays up. Consumers
   * and scheduled jobs that inject a stopped component are held until `resume()`.
   */
  pause(): Promise<StopReport> {
    return request(this, (operations) => operations.pause());
  }

  /** Restarts exactly the components that `pause()` stopped. */
  resume(): Promise<void> {
    return request(this, (operations) => operations.resume());
  }

  /**
   * True from the call of `pause()` until `resume()` has finished. `start()` and `stop()` end a pause too.
   *
   * @example
   * ```ts
   * if (processor.isPaused()) await processor.resume();
   * ```
   */
  isPaused(): boolean {
    return this[PARTS].app?.operations.isPaused === true;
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
    return request(this, (operations) => operations.checkpoint(take));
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
    const { registered, app } = this[PARTS];
    const definition = defineRegistered(component);
    if (registered.has(definition.name)) {
      throw new ArgumentChecks(definition.site).error('that name is taken. Choose another.');
    }
    if (app) app.components.register(definition);
    else registered.set(definition.name, definition);
  }

  /** Sets the timeout of all phases that have none of their own. `undefined` restores the option. */
  setTimeoutPerShutdownPhase(timeout: Duration | undefined): void {
    const checks = checksOf('setTimeoutPerShutdownPhase');
    this[PARTS].timeouts.perPhase = parseDuration(checks, 'the timeout', timeout);
  }

  /** Sets the timeout of one phase. `undefined` restores the option. */
  setTimeoutForShutdownPhase(phase: number, timeout: Duration | undefined): void {
    const checks = checksOf('setTimeoutForShutdownPhase');
    this[PARTS].timeouts.byPhase.set(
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
    parsed.forEach((timeout, phase) => this[PARTS].timeouts.byPhase.set(phase, timeout));
  }

  /** Returns the state of every component, and how long its calls took, in registration order. */
  status(): ComponentStatus[] {
    return appOf(this)
      .components.graph()
      .managed.map((component) => component.status());
  }

  /** What a boot and a shutdown do, and why. `formatPlan()` renders it. */
  plan(): LifecyclePlan {
    const { components, gate, shutdown, wiring, settings } = appOf(this);
    const graph = components.graph();
    return {
      ...buildPlan(graph, gate, shutdown.plan(graph), wiring.container, settings.stopOn),
      collections: [...wiring.enhancers.plan(), ...wiring.collections.plan()],
      construction: wiring.construction.plan(),
    };
  }

  /** What the boot and the shutdown have spent their time on. It needs the option `timeline`. */
  timeline(): Timeline {
    const { state, wiring } = appOf(this);
    if (!state.recording) {
      throw new OrderedLifecycleError(
        'INVALID_OPTION',
        'LifecycleProcessor.timeline(): nothing is recorded. Set the option timeline: true in OrderedLifecycleModule.forRoot(), or the environment variable NEST_LIFECYCLE_TIMELINE.',
      );
    }
    return buildTimeline(state.recording, (subject) => wiring.dependenciesOf(subject));
  }

  /**
   * What the audit has found so far. It needs the option `audit`, and is complete once the app has closed.
   *
   * @example
   * ```ts
   * console.log(processor.audit().findings);
   * ```
   */
  audit(): AuditReport {
    const { audit } = appOf(this);
    if (audit) return audit.report();
    throw new OrderedLifecycleError(
      'INVALID_OPTION',
      'LifecycleProcessor.audit(): the audit is off. Set the option audit: true in OrderedLifecycleModule.forRoot(), or the environment variable NEST_LIFECYCLE_AUDIT.',
    );
  }

  /** Override this to leave components out. Dependencies still pass through those. */
  protected getLifecycleComponents(): LifecycleComponent[] {
    return appOf(this).components.all;
  }

  /** Override this to change phases. */
  protected getPhase(component: LifecycleComponent): number {
    return component.phase;
  }
}

/** A test's double has none, also where it has the processor's prototype. @internal */
export function partsOf(processor: LifecycleProcessor): ProcessorParts | undefined {
  return processor instanceof LifecycleProcessor && PARTS in processor
    ? processor[PARTS]
    : undefined;
}

function appOf(processor: LifecycleProcessor): App {
  const { app } = processor[PARTS];
  if (app) return app;
  throw new OrderedLifecycleError(
    'NOT_BUILT',
    'This LifecycleProcessor belongs to no app yet. Inject the one that OrderedLifecycleModule.forRoot() provides, name a subclass in its "processor" option, and use it in onModuleInit or later.',
  );
}

function request<T>(
  processor: LifecycleProcessor,
  operate: (operations: Operations) => Promise<T>,
): Promise<T> {
  const { operations } = appOf(processor);
  return operations.forCaller(operate(operations));
}

function checksOf(method: string): ArgumentChecks {
  return new ArgumentChecks(`LifecycleProcessor.${method}()`);
}
