import { showError } from '../common/error-text.js';
import { LifecycleStartError, OrderedLifecycleError } from '../common/errors.js';
import { logEnding } from '../common/logger.js';
import { label, showDuration, summarize } from '../common/text.js';
import { afterMicrotasks } from '../common/timers.js';
import { type Limit, wait } from '../common/wait.js';
import type { Component } from './component.js';
import type { LifecycleReason } from './lifecycle.decorators.js';
import type { OperationContext } from './operations.js';
import { PhaseScheduler } from './phase-scheduler.js';
import type { Group } from './planner.js';
import type { StepGraph } from './step-graph.js';

type Failure = (blamed: Component | undefined, phase: number | undefined) => LifecycleStartError;

/** Makes the starts of one operation, up to the first failure. The caller has to roll them back. */
export class StartOperation {
  private readonly called = new Set<Component>();
  private firstSerial = Infinity;
  private failure?: Failure;
  private current?: PhaseScheduler;
  private isStuck = false;
  /** The components that must not start, each with the failed one that it depends on. */
  private blocked = new Map<Component, Component>();

  constructor(
    private readonly reason: LifecycleReason,
    private readonly context: OperationContext,
  ) {}

  /**
   * Whether the component's last call is a start made since this operation began. For a boot, that includes
   * what Nest's hooks started between its halves, which may depend on the first.
   */
  owns({ latestStart }: Component): boolean {
    return latestStart !== undefined && latestStart.serial >= this.firstSerial;
  }

  cancel(by: LifecycleReason): void {
    this.fail((blamed, phase) => {
      const waiting = blamed ? ` while ${label(blamed)} was starting in phase ${phase}` : '';
      const message = `The ${this.reason} was cancelled by a ${by}${waiting}.`;
      const cause = new OrderedLifecycleError('START_CANCELLED', `A ${by} was requested.`);
      return new LifecycleStartError('START_CANCELLED', message, {
        component: blamed?.name,
        phase,
        cause,
      });
    });
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure(undefined, undefined);
  }

  async run(graph: StepGraph, groups: readonly Group<Component>[]): Promise<void> {
    // A failed component that this operation starts again blocks nothing: its start either succeeds, or
    // ends the operation.
    const members = new Set(groups.flatMap(({ members }) => members));
    const isDue = (component: Component): boolean =>
      members.has(component) && !this.called.has(component);
    this.blocked = graph.dependentsOf((component) => !isDue(component) && component.hasFailed);
    this.firstSerial = Math.min(this.firstSerial, this.context.caller.callsMade);
    for (const group of groups) {
      this.throwIfFailed();
      await this.runGroup(group);
    }
    this.throwIfFailed();
  }

  private async runGroup(group: Group<Component>): Promise<void> {
    const { phase } = group;
    const timeout = this.context.settings.timeoutPerStartupPhase;
    const scheduler: PhaseScheduler = new PhaseScheduler(
      group,
      { action: 'start', reason: this.reason, phase },
      this.context,
      (component) => this.visit(scheduler, component, phase),
    );
    this.current = scheduler;
    const ending = await scheduler.run({ timeout, ...this.whenStuck(scheduler, timeout) });
    if (ending === 'finished') {
      return scheduler.report('phase-started', [...scheduler.calls.keys()]);
    }
    if (ending === 'timed-out') {
      scheduler.report('phase-timed-out', scheduler.unfinished);
      this.fail(() => timedOut(scheduler.unfinished, phase, timeout));
    }

    // A start that has succeeded in this same tick must not see its signal abort.
    if (scheduler.unfinished.length > 0) await afterMicrotasks();
    const blamed = scheduler.unfinished.find((component) => component.isStarting);
    const error = (this.failure as Failure)(blamed, phase);
    if (ending === 'halted' && !this.isStuck) await this.letSettle(scheduler, phase, error);
    scheduler.calls.forEach((call, component) =>
      this.context.caller.giveUp(component, call, error),
    );
    throw error;
  }

  /** With `runApplication()`, a start that can never settle is named, and does not keep the process alive. */
  private whenStuck(scheduler: PhaseScheduler, timeout: number): Limit {
    if (!this.context.state.owner || timeout !== Infinity) return {};
    const onStuck = (): void => {
      this.isStuck = true;
      logEnding(
        'warn',
        `Nothing is left to run while the ${this.reason} waits for the start of ${summarize(scheduler.unfinished.map(label))}`,
      );
    };
    return { unref: true, onStuck };
  }

  /**
   * Waits for the starts that were aborted. They may still be using components that the rollback is
   * about to stop.
   */
  private async letSettle(scheduler: PhaseScheduler, phase: number, reason: Error): Promise<void> {
    const { timeouts, queue } = this.context;
    scheduler.calls.forEach((call, component) =>
      this.context.caller.abort(component, call, reason),
    );
    // A start that returned the promise of a queued operation would wait for itself.
    const inFlight = [...scheduler.calls].filter(
      ([, call]) => call.isAwaited && !queue.isQueued(call.result),
    );
    if (inFlight.length === 0) return;

    const unfinished = (): Component[] =>
      inFlight.filter(([, call]) => call.isAwaited).map(([component]) => component);
    const settled = Promise.all(inFlight.flatMap(([, call]) => call.pending ?? []));
    await wait(settled, {
      timeout: timeouts.of(phase),
      signal: this.context.state.deadline.signal,
      onSlow: () => scheduler.report('phase-waiting', unfinished()),
    });
    scheduler.report('phase-timed-out', unfinished());
  }

  private visit(
    scheduler: PhaseScheduler,
    component: Component,
    phase: number,
  ): Promise<unknown> | undefined {
    if (this.failure || this.called.has(component)) return undefined;
    // A component never has two calls in flight.
    const earlier = this.context.caller.lateCallOf(component) ?? component.latestStart?.pending;
    if (earlier) return earlier.then(() => this.visit(scheduler, component, phase));

    const onFailure = (cause: unknown): void => this.fail(() => failed(component, phase, cause));
    try {
      if (!component.needsStart(this.reason)) return undefined;
      const dependency = this.blocked.get(component);
      if (dependency) throw dependencyFailed(dependency);
    } catch (error) {
      return void onFailure(error);
    }
    const call = scheduler.call(component, () =>
      this.context.caller.start(component, { reason: this.reason, phase }, onFailure),
    );
    this.called.add(component);
    return call.pending;
  }

  private fail(failure: Failure): void {
    this.failure ??= failure;
    this.current?.halt();
  }
}

function failed(component: Component, phase: number, cause: unknown): LifecycleStartError {
  const message = `${label(component)} failed to start in phase ${phase}: ${showError(cause)}`;
  return new LifecycleStartError('START_FAILED', message, {
    component: component.name,
    phase,
    cause,
  });
}

function dependencyFailed(dependency: Component): Error {
  return new OrderedLifecycleError(
    'START_FAILED',
    `it depends on ${label(dependency)}, which has failed. Call LifecycleProcessor#start() to try that again.`,
    { cause: dependency.status().error },
  );
}

function timedOut(unfinished: Component[], phase: number, timeout: number): LifecycleStartError {
  const problem = `${summarize(unfinished.map(label))} did not start within ${showDuration(timeout)} in phase ${phase}.`;
  return new LifecycleStartError(
    'START_TIMEOUT',
    `${problem} Find what it waits for, or raise timeoutPerStartupPhase.`,
    {
      component: unfinished[0].name,
      phase,
      cause: new OrderedLifecycleError('START_TIMEOUT', problem),
    },
  );
}
