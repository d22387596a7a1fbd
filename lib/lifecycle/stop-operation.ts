import type { AppState } from '../app/app-state.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { showDuration } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { RunningCalls } from '../entrances/handler-counter.js';
import type { Call } from './call.js';
import type { StopReport } from './component-status.js';
import type { Component } from './component.js';
import type { LifecycleReason } from './lifecycle.decorators.js';
import type { OperationContext } from './operations.js';
import type { OverdueWork } from './overdue-work.js';
import { PhaseScheduler } from './phase-scheduler.js';
import { type Group, only } from './planner.js';
import type { StepGraph } from './step-graph.js';

/** What a shutdown, or the rollback of a boot, needs beyond a `pause()`. */
export interface Teardown {
  /** Tells which handlers depend on a component. */
  readonly graph: StepGraph;
  readonly overdue: OverdueWork;
  /** Waits for the events and tracked promises that overdue work has left behind. */
  readonly finishNewWork?: () => Promise<void>;
}

/** The stops of one operation, phase by phase. It never rejects. */
export class StopOperation {
  readonly report: StopReport = { stopped: [], failed: [], timedOut: [] };
  readonly called: Set<Component> = new Set();
  /** The components that are due to stop, and that stay up for work which is still running. */
  private postponed: { group: Group<Component>; components: Set<Component> }[] = [];
  /**
   * A component waits only once for the calls of its listeners. Otherwise a heartbeat could keep it up
   * for ever.
   */
  private readonly hasAwaitedCalls = new Set<Component>();

  constructor(
    private readonly reason: LifecycleReason,
    private readonly context: OperationContext,
    private readonly teardown?: Teardown,
  ) {}

  async run(groups: readonly Group<Component>[]): Promise<void> {
    for (const group of groups) await this.runGroup(group);
  }

  /** Waits for the overdue work that has to end by then, and stops what has stayed up for it. */
  async catchUp(until: 'hooks' | 'end'): Promise<void> {
    const { overdue, finishNewWork } = this.teardown as Teardown;
    do {
      await overdue.waitUntil(until);
      if (this.postponed.length > 0) await finishNewWork?.();
      const postponed = this.postponed;
      this.postponed = [];
      await this.run(postponed.map(({ group, components }) => only(group, components)));
    } while (overdue.holdsUp(until) || (overdue.isEmpty && this.postponed.length > 0));
  }

  private async runGroup(group: Group<Component>): Promise<void> {
    const { phase } = group;
    const { timeouts, state } = this.context;
    const preparing = group.members.flatMap(
      (member) => member?.entrance?.source.prepareDrain?.() ?? [],
    );
    if (preparing.length > 0) await wait(Promise.all(preparing), { signal: state.deadline.signal });

    const kept = this.keptComponents();
    const awaitedCalls = new Map<Component, RunningCalls>();
    const scheduler: PhaseScheduler = new PhaseScheduler(
      group,
      { action: 'stop', reason: this.reason, phase },
      this.context,
      (component) =>
        kept.has(component)
          ? this.postpone(group, component)
          : this.stopAfterItsWork(scheduler, component, awaitedCalls),
    );
    const timeout = timeouts.of(phase);
    const ending = await scheduler.run({ timeout, signal: state.deadline.signal });
    const { late, secondRound } =
      ending === 'timed-out'
        ? this.onTimeUp(scheduler, group, awaitedCalls, timeout)
        : { late: undefined, secondRound: undefined };
    this.reportCalls(scheduler, late);
    if (secondRound?.size) await this.runGroup(only(group, secondRound));
  }

  /**
   * The components that stay up for overdue work. This is decided once for each phase, so that a
   * component never stops before a postponed one that depends on it.
   */
  private keptComponents(): Set<Component> {
    if (!this.teardown) return new Set();
    const { graph, overdue } = this.teardown;
    const waiting = new Set(this.postponed.flatMap(({ components }) => [...components]));
    if (waiting.size === 0) return overdue.neededComponents();
    return new Set([
      ...overdue.neededComponents(),
      ...graph.withDependencies((component) => waiting.has(component)),
    ]);
  }

  private postpone(group: Group<Component>, component: Component): undefined {
    const last = this.postponed.at(-1);
    if (last?.group === group) last.components.add(component);
    else this.postponed.push({ group, components: new Set([component]) });
    return undefined;
  }

  /**
   * A component stops after those calls of its listeners that are running when its turn comes. Its
   * dependencies also wait for a background method that has outlasted an earlier stop.
   */
  private stopAfterItsWork(
    scheduler: PhaseScheduler,
    component: Component,
    awaitedCalls: Map<Component, RunningCalls>,
  ): Promise<unknown> | undefined {
    const stop = (): Promise<void> | undefined =>
      scheduler.isHalted ? undefined : this.stop(scheduler, component)?.pending;
    const calls = this.teardown && this.callsAheadOf(component, this.teardown.graph);
    if (!calls || calls.isOver) return stop();
    this.hasAwaitedCalls.add(component);
    awaitedCalls.set(component, calls);
    return calls.ended.then(stop);
  }

  private callsAheadOf(component: Component, graph: StepGraph): RunningCalls | undefined {
    if (component.isDrain || this.hasAwaitedCalls.has(component)) return undefined;
    if (component.latestStop?.overdue) return component.backgroundCalls;
    const calls = this.context.gate.workInFlight.callsOf((listener) =>
      graph.isNeededBy(listener, component),
    );
    return calls.isOver || !component.needsStop(this.reason) ? undefined : calls;
  }

  /**
   * Gives up what is still running, or hands it to the overdue work. Returns the components whose
   * call is unfinished, and those that have only waited for work and so get a timeout of their own.
   */
  private onTimeUp(
    scheduler: PhaseScheduler,
    group: Group<Component>,
    awaitedCalls: ReadonlyMap<Component, RunningCalls>,
    timeout: number,
  ): { late: Set<Component>; secondRound?: Set<Component> } {
    const { phase } = group;
    const { caller, gate, timeouts, state } = this.context;
    const overdue = this.teardown?.overdue;
    const timeUp = stopTimeoutError(state, phase, timeout);
    const late = new Set<Component>();
    let wasHeldByWork = false;

    for (const [component, calls] of awaitedCalls) {
      if (calls.isOver) continue;
      wasHeldByWork = true;
      if (overdue?.adoptCalls(component, calls, phase)) continue;
      gate.workInFlight.lose(calls, timeouts.fixForWork(phase));
    }
    for (const [component, call] of scheduler.calls) {
      if (!call.isAwaited) continue;
      wasHeldByWork ||= component.hasRunningWork;
      if (overdue?.adoptStop(component, call, phase)) continue;
      caller.giveUp(component, call, timeUp);
      late.add(component);
    }

    const queued = scheduler.takeQueued();
    const calledLate: Component[] = [];
    const hasSecondRound =
      overdue && wasHeldByWork && !timeouts.isSet(phase) && !state.deadline.signal.aborted;
    const kept = this.keptComponents();
    for (const component of hasSecondRound ? [] : queued) {
      const call = kept.has(component)
        ? this.postpone(group, component)
        : this.stop(scheduler, component, timeUp);
      if (call && !call.outcome) calledLate.push(component);
    }
    const unfinished = [...late, ...calledLate];
    scheduler.report('phase-timed-out', unfinished, { calledLate });
    return { late: new Set(unfinished), secondRound: new Set(hasSecondRound ? queued : []) };
  }

  private stop(scheduler: PhaseScheduler, component: Component, timeUp?: Error): Call | undefined {
    const { caller, state } = this.context;
    // The stop of a start that succeeded late is under way, and its dependencies wait for it too.
    const underWay = component.latestStop;
    if (underWay?.isAwaited) {
      if (timeUp) caller.giveUp(component, underWay, timeUp);
      return scheduler.call(component, () => underWay);
    }
    if (!component.needsStop(this.reason)) return undefined;
    const { reason } = this;
    const processSignal = reason === 'shutdown' ? state.processSignal : undefined;
    const context = { reason, phase: scheduler.phase, processSignal };
    return scheduler.call(component, () => caller.stop(component, context, timeUp));
  }

  private reportCalls(scheduler: PhaseScheduler, late: ReadonlySet<Component> | undefined): void {
    const succeeded: Component[] = [];
    for (const [component, { outcome, isAwaited }] of scheduler.calls) {
      // OverdueWork reports this call later.
      if (isAwaited) continue;
      const list =
        late?.has(component) || !outcome ? 'timedOut' : outcome.failed ? 'failed' : 'stopped';
      this.report[list].push(component.name);
      this.called.add(component);
      if (list === 'stopped') succeeded.push(component);
    }
    scheduler.report('phase-stopped', [...scheduler.calls.keys()], { succeeded });
  }
}

export function stopTimeoutError({ deadline }: AppState, phase: number, timeout: number): Error {
  const limit = deadline.signal.aborted
    ? `before ${String(deadline.signal.reason)}`
    : `within the ${showDuration(timeout)} of phase ${phase}`;
  return new OrderedLifecycleError('STOP_TIMEOUT', `The stop did not finish ${limit}.`);
}
