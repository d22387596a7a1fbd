import { Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { ArgumentChecks } from '../common/argument-checks.js';
import { type Duration, parseDuration } from '../common/duration.js';
import {
  type ComponentRegistration,
  defineRegistered,
} from '../components/component-registration.js';
import type { LifecyclePlan } from '../plan/lifecycle-plan.js';
import type { ComponentStatus, LifecycleComponent, StopReport } from '../runner/component-status.js';
import { LifecycleEngine } from './operations.js';
import type { LifecycleEvent } from '../runner/lifecycle-events.js';
import { Roster } from './component-registry.js';
import { parsePhaseTimeouts, type PhaseTimeouts } from '../runner/shutdown-timeouts.js';

/** A symbol, so that no member of a subclass can clash with it. @internal */
export const ENGINE: unique symbol = Symbol('engine');

/** Starts and stops the app's components. Its operations run one at a time. */
@Injectable()
export class LifecycleProcessor {
  /** @internal */
  readonly [ENGINE]: LifecycleEngine = new LifecycleEngine(
    new Roster({
      components: (): readonly LifecycleComponent[] => this.getLifecycleComponents(),
      phaseOf: (component): number => this.getPhase(component),
    }),
  );

  /** Events of phases and components, as they happen. It completes when the app has closed. */
  readonly events$: Observable<LifecycleEvent> = this[ENGINE].events$;

  /** Starts every component that is not running, manual and lazily loaded ones too. */
  start(): Promise<void> {
    return this[ENGINE].start();
  }

  /** Stops every running component, and cancels a start in progress. The HTTP server stays up. */
  stop(): Promise<StopReport> {
    return this[ENGINE].stop();
  }

  /**
   * Readiness: true once started, while all that it started still runs. False from the first
   * moment of a stop, pause, checkpoint or shutdown.
   */
  isRunning(): boolean {
    return this[ENGINE].isReady;
  }

  /** What the boot does: starts the components that start automatically. */
  onRefresh(): Promise<void> {
    return this[ENGINE].refresh();
  }

  /** What the shutdown does: waits `preStopDelay`, drains the HTTP server and stops everything. */
  onClose(signal?: string): Promise<void> {
    return this[ENGINE].close(signal);
  }

  /** Stops the pausable `@Phase()` components, except the dependencies of whatever stays up. */
  pause(): Promise<StopReport> {
    return this[ENGINE].pause();
  }

  /** Restarts exactly the components that `pause()` stopped. */
  resume(): Promise<void> {
    return this[ENGINE].resume();
  }

  /** Stops all that runs, awaits `take()` and restarts exactly that set, also if `take` throws. */
  async checkpoint<T>(take: () => T | PromiseLike<T>): Promise<T> {
    checksOf('checkpoint').function('its argument', take);
    return this[ENGINE].checkpoint(take);
  }

  /** Adds a component from outside the container. After the boot, `start()` starts it. */
  register(component: ComponentRegistration): void {
    this[ENGINE].roster.register(defineRegistered(component));
  }

  /** Sets the timeout of all phases that have none of their own. `undefined` restores the option. */
  setTimeoutPerShutdownPhase(timeout: Duration | undefined): void {
    const checks = checksOf('setTimeoutPerShutdownPhase');
    this[ENGINE].timeouts.changed.perPhase = parseDuration(checks, 'the timeout', timeout);
  }

  /** Sets the timeout of one phase. `undefined` restores the option. */
  setTimeoutForShutdownPhase(phase: number, timeout: Duration | undefined): void {
    const checks = checksOf('setTimeoutForShutdownPhase');
    this[ENGINE].timeouts.changed.byPhase.set(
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
    parsed.forEach((timeout, phase) => this[ENGINE].timeouts.changed.byPhase.set(phase, timeout));
  }

  /** Every component, in registration order. */
  status(): ComponentStatus[] {
    return this[ENGINE].roster.survey().managed.map((component) => component.status());
  }

  /** What a boot and a shutdown do, and why. `formatPlan()` renders it. */
  plan(): LifecyclePlan {
    return this[ENGINE].roster.plan();
  }

  /** Override this to leave components out. Dependencies still pass through those. */
  protected getLifecycleComponents(): LifecycleComponent[] {
    return this[ENGINE].roster.all;
  }

  /** Override this to change phases. */
  protected getPhase(component: LifecycleComponent): number {
    return component.phase;
  }
}

function checksOf(method: string): ArgumentChecks {
  return new ArgumentChecks(`LifecycleProcessor.${method}()`);
}
