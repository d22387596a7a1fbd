import { OrderedLifecycleError } from '../common/errors.js';
import { label, showDuration } from '../common/text.js';
import { endOf, type Run } from '../entrances/runs.js';
import type { Call } from './call.js';
import type { StopReport } from './component-status.js';
import type { Component } from './component.js';
import type { LifecycleReason } from './lifecycle.decorators.js';
import type { OperationContext } from './operations.js';
import { PhaseScheduler } from './phase-scheduler.js';
import type { Group } from './planner.js';
import type { StepGraph } from './step-graph.js';

/** The stops of one operation. It never rejects. */
export class StopOperation {
  readonly report: StopReport = { stopped: [], failed: [], timedOut: [] };
  readonly called: Set<Component> = new Set();
  /** The runs of listeners that the stops of the current phase wait for. */
  private readonly awaitedRuns = new Set<Run>();

  constructor(
    private readonly reason: LifecycleReason,
    private readonly context: OperationContext,
    /** Set for a shutdown and for the rollback of a boot, whose stops wait for listeners. */
    private readonly graph?: StepGraph,
  ) {}

  async run(groups: readonly Group<Component>[]): Promise<void> {
    for (const group of groups) await this.runGroup(group);
  }

  private async runGroup(group: Group<Component>): Promise<void> {
    const { phase } = group;
    this.awaitedRuns.clear();
    const timeout = this.context.timeouts.of(phase);
    const scheduler: PhaseScheduler = new PhaseScheduler(
      group,
      { action: 'stop', reason: this.reason, phase },
      this.context,
      (component) => this.takeTurn(scheduler, component, phase),
    );
    const ending = await scheduler.run({ timeout, signal: this.context.state.deadline.signal });

    const late = ending === 'timed-out' ? this.abandon(scheduler, phase, timeout) : undefined;
    const stoppedEarlier = this.report.stopped.length;
    for (const [component, { outcome }] of scheduler.calls) {
      const list =
        late?.has(component) || !outcome ? 'timedOut' : outcome.failed ? 'failed' : 'stopped';
      this.report[list].push(component.name);
      this.called.add(component);
      if (list !== 'stopped' && this.reason === 'shutdown') this.noteLoss(component, list);
    }
    scheduler.report(
      'phase-stopped',
      scheduler.calls.keys(),
      this.report.stopped.slice(stoppedEarlier),
    );
  }

  /** A component stops after those runs of its listeners that are in flight when its turn comes. */
  private takeTurn(
    scheduler: PhaseScheduler,
    component: Component,
    phase: number,
  ): Promise<unknown> | undefined {
    const stop = (): Promise<void> | undefined =>
      scheduler.isHalted ? undefined : this.visit(scheduler, component, phase)?.pending;
    const { workInFlight } = this.context.gate;
    const runs = workInFlight.listeners
      .filter((listener) => this.graph?.isNeededBy(listener, component))
      .flatMap((listener) => workInFlight.of(listener));
    if (runs.length === 0 || !component.needsStop(this.reason)) return stop();
    runs.forEach((each) => this.awaitedRuns.add(each));
    return endOf(runs).then(stop);
  }

  /** Gives up the calls in flight, makes the queued ones, and returns those that are unfinished. */
  private abandon(scheduler: PhaseScheduler, phase: number, timeout: number): Set<Component> {
    const timeUp = this.timeUp(phase, timeout);
    this.context.gate.workInFlight.abandon([...this.awaitedRuns]);
    const unfinished = [...scheduler.calls].filter(([, call]) => call.isAwaited);
    for (const [component, call] of unfinished) this.context.caller.giveUp(component, call, timeUp);
    const late = unfinished.map(([component]) => component);
    for (const component of scheduler.takeQueued()) {
      const call = this.visit(scheduler, component, phase, timeUp);
      if (call) this.context.caller.giveUp(component, call, timeUp);
      if (call && !call.outcome) late.push(component);
    }
    scheduler.report('phase-timed-out', late);
    return new Set(late);
  }

  private visit(
    scheduler: PhaseScheduler,
    component: Component,
    phase: number,
    timeUp?: Error,
  ): Call | undefined {
    // The stop of a start that succeeded late is under way, and its dependencies wait for it too.
    const underWay = component.latestStop;
    if (underWay?.isAwaited) return scheduler.call(component, () => underWay);
    if (!component.needsStop(this.reason)) return undefined;
    const context = {
      reason: this.reason,
      phase,
      processSignal: this.reason === 'shutdown' ? this.context.state.processSignal : undefined,
    };
    return scheduler.call(component, () => this.context.caller.stop(component, context, timeUp));
  }

  private noteLoss(component: Component, how: 'failed' | 'timedOut'): void {
    const call = `the ${component.isDrain ? 'drain' : 'stop'} of ${label(component)}`;
    this.context.gate.workInFlight.losses.set(
      label(component),
      `${call} ${how === 'failed' ? 'failed' : 'ran out of time'}`,
    );
  }

  private timeUp(phase: number, timeout: number): Error {
    const deadline = this.context.state.deadline.signal;
    const limit = deadline.aborted
      ? `before ${String(deadline.reason)}`
      : `within the ${showDuration(timeout)} of phase ${phase}`;
    return new OrderedLifecycleError('STOP_TIMEOUT', `The stop did not finish ${limit}.`);
  }
}
