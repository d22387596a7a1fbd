import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';
import { label, showDuration, showError, summarize } from '../common/text.js';
import type { LifecycleReason } from '../components/lifecycle-context.js';
import type { Caller } from './caller.js';
import type { Component } from './component.js';
import { LifecycleStartError } from './lifecycle-start.error.js';
import { StageRun } from './phase-run.js';
import type { Stage } from '../processor/component-order.js';

export interface StartLimits {
  readonly concurrency: number;
  readonly timeoutPerStartupPhase: number;
}

type Failure = (blamed: Component | undefined, phase: number | undefined) => LifecycleStartError;

/** How many promise reactions a call's success may take to arrive, through wrappers and `await`s. */
const MICROTASKS_TO_SETTLE = 10;

/** The starts of one operation, up to its first failure. Undoing them is for the caller. */
export class StartRun {
  private readonly called = new Set<Component>();
  private firstSerial = Infinity;
  private failure?: Failure;
  private current?: StageRun;

  constructor(
    private readonly reason: LifecycleReason,
    private readonly caller: Caller,
    private readonly limits: StartLimits,
  ) {}

  /**
   * Whether the component's last call is a start made since this run began. For a boot, that includes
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

  async run(stages: readonly Stage[]): Promise<void> {
    this.firstSerial = Math.min(this.firstSerial, this.caller.callsMade);
    for (const stage of stages) {
      this.throwIfFailed();
      await this.runStage(stage);
    }
    this.throwIfFailed();
  }

  private async runStage(stage: Stage): Promise<void> {
    const { phase } = stage;
    const { concurrency, timeoutPerStartupPhase: timeout } = this.limits;
    const run: StageRun = new StageRun(stage, {
      event: { action: 'start', reason: this.reason, phase },
      concurrency,
      timeout,
      emit: this.caller.emit,
      visit: (component) => this.visit(run, component, phase),
    });
    this.current = run;
    const ending = await run.run();
    if (ending === 'finished') return run.report('phase-started', run.calls.keys());
    if (ending === 'timed-out') {
      run.report('phase-timed-out', run.unfinished);
      this.fail(() => timedOut(run.unfinished, phase, timeout));
    }

    // A start that has succeeded in this same tick must not see its signal abort.
    for (let tick = 0; tick < MICROTASKS_TO_SETTLE; tick++) await Promise.resolve();
    const blamed = run.unfinished.find((component) => component.isStarting);
    const error = (this.failure as Failure)(blamed, phase);
    run.calls.forEach((call, component) => this.caller.giveUp(component, call, error));
    throw error;
  }

  private visit(run: StageRun, component: Component, phase: number): Promise<unknown> | undefined {
    if (this.failure || this.called.has(component)) return undefined;
    // A component never has two starts in flight.
    const earlier = this.caller.lateStartOf(component);
    if (earlier) return earlier.then(() => this.visit(run, component, phase));

    const onFailure = (cause: unknown): void => this.fail(() => failed(component, phase, cause));
    try {
      if (component.isRunning()) return undefined;
    } catch (error) {
      return void onFailure(error);
    }
    const call = run.call(component, () =>
      this.caller.start(component, { reason: this.reason, phase }, onFailure),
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
