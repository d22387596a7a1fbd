import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';
import { showDuration } from '../common/text.js';
import type { Call, Occasion } from './call.js';
import type { Caller } from './caller.js';
import type { Component } from './component.js';
import type { StopReport } from './component-status.js';
import type { ShutdownTimeouts } from './shutdown-timeouts.js';
import { StageRun } from './phase-run.js';
import type { Stage } from '../processor/component-order.js';

export interface StopLimits {
  readonly concurrency: number;
  readonly timeouts: ShutdownTimeouts;
  /** Aborts when `shutdownTimeout` is up, which cuts short whatever stop is running then. */
  readonly deadline: AbortSignal;
}

/** The stops of one operation. It never rejects. */
export class StopRun {
  readonly report: StopReport = { stopped: [], failed: [], timedOut: [] };
  readonly called: Set<Component> = new Set();

  constructor(
    private readonly occasion: Omit<Occasion, 'phase'>,
    private readonly caller: Caller,
    private readonly limits: StopLimits,
  ) {}

  async run(stages: readonly Stage[]): Promise<this> {
    for (const stage of stages) await this.runStage(stage);
    return this;
  }

  async runStage(stage: Stage, alongside?: Component): Promise<void> {
    const { phase } = stage;
    const { concurrency, timeouts, deadline } = this.limits;
    const timeout = timeouts.of(phase);
    const run: StageRun = new StageRun(stage, {
      event: { action: 'stop', reason: this.occasion.reason, phase },
      concurrency,
      timeout,
      emit: this.caller.emit,
      visit: (component) => this.visit(run, component, phase)?.pending,
    });

    const onDeadline = (): void => run.halt('timed-out');
    if (deadline.aborted) onDeadline();
    deadline.addEventListener('abort', onDeadline);
    const ending = await run.run(alongside);
    deadline.removeEventListener('abort', onDeadline);

    const late =
      ending === 'timed-out'
        ? this.abandon(run, phase, this.timeUp(phase, timeout), alongside)
        : undefined;
    for (const [component, { outcome }] of run.calls) {
      const list =
        late?.has(component) || !outcome ? 'timedOut' : outcome.failed ? 'failed' : 'stopped';
      this.report[list].push(component.name);
      this.called.add(component);
    }
    run.report('phase-stopped', run.calls.keys());
  }

  /** Gives up the calls in flight, makes the queued ones, and returns those that are unfinished. */
  private abandon(
    run: StageRun,
    phase: number,
    timeUp: Error,
    alongside?: Component,
  ): Set<Component> {
    const unfinished = [...run.calls].filter(([, call]) => call.isAwaited);
    for (const [component, call] of unfinished) this.caller.giveUp(component, call, timeUp);
    const late = unfinished.map(([component]) => component);
    for (const component of [...(alongside ? [alongside] : []), ...run.takeQueued()]) {
      const call = run.calls.has(component) ? undefined : this.visit(run, component, phase, timeUp);
      if (call) this.caller.giveUp(component, call, timeUp);
      if (call && !call.outcome) late.push(component);
    }
    run.report('phase-timed-out', late);
    return new Set(late);
  }

  private visit(
    run: StageRun,
    component: Component,
    phase: number,
    timeUp?: Error,
  ): Call | undefined {
    // The stop of a start that succeeded late is under way, and its dependencies wait for it too.
    const underWay = component.latestStop;
    if (underWay?.isAwaited) return run.call(component, () => underWay);
    if (!component.needsStop) return undefined;
    return run.call(component, () =>
      this.caller.stop(component, { ...this.occasion, phase }, timeUp),
    );
  }

  private timeUp(phase: number, timeout: number): Error {
    const limit = this.limits.deadline.aborted
      ? 'shutdownTimeout'
      : `the ${showDuration(timeout)} of phase ${phase}`;
    return new OrderedLifecycleError('STOP_TIMEOUT', `The stop did not finish within ${limit}.`);
  }
}
