import { defer, type Observable, Subject } from 'rxjs';
import type { LifecycleReason } from '../components/lifecycle-context.js';
import { Caller } from '../runner/caller.js';
import { Closing } from './closing.js';
import type { Component } from '../runner/component.js';
import type { StopReport } from '../runner/component-status.js';
import { logEvent } from '../runner/event-log.js';
import type { Interlude } from './interlude.js';
import type { LifecycleEvent } from '../runner/lifecycle-events.js';
import { OperationQueue } from './operation-queue.js';
import type { Roster } from './component-registry.js';
import { delayBeforeStop, type DrainableServer, stopAndDrain } from './shutdown.js';
import { ShutdownTimeouts } from '../runner/shutdown-timeouts.js';
import { type StartLimits, StartRun } from '../runner/start-run.js';
import { StopRun } from '../runner/stop-run.js';
import type { ComponentFilter, Stage, Survey } from './component-order.js';

export interface EngineSettings extends StartLimits {
  readonly shutdownTimeout: number;
  readonly preStopDelay: number;
}

/** The operations behind `LifecycleProcessor`: which components each calls, and who cancels whom. */
export class LifecycleEngine {
  settings: EngineSettings = {
    concurrency: Infinity,
    timeoutPerStartupPhase: Infinity,
    shutdownTimeout: Infinity,
    preStopDelay: 0,
  };
  server?: DrainableServer;
  /** Set by the hooks. The next boot or shutdown takes it, and waits there at phase 0. */
  readonly interludes: { boot?: Interlude; shutdown?: Interlude } = {};
  readonly timeouts: ShutdownTimeouts = new ShutdownTimeouts();
  readonly events$: Observable<LifecycleEvent> = defer(() => this.events);

  private events = createEvents();
  private readonly caller = new Caller((event) => this.events.next(event), this.timeouts);
  private readonly queue = new OperationQueue();
  private readonly starts = new Set<StartRun>();
  private closing = new Closing();
  private isTerminated = false;
  private isStarted = false;
  private interruptions = 0;
  private paused?: { readonly components: Set<Component>; readonly wasStarted: boolean };

  constructor(readonly roster: Roster) {}

  get isInsideStop(): boolean {
    return this.caller.isInsideStop;
  }

  get isReady(): boolean {
    if (!this.isStarted || this.interruptions > 0 || this.isClosed) return false;
    for (const component of this.roster.known) {
      const wasStarted = component.isStarted && component.definition.methods.start !== undefined;
      if (wasStarted && !component.isRunningOr(false)) return false;
    }
    return true;
  }

  refresh(): Promise<void> {
    const interlude = this.interludes.boot;
    this.interludes.boot = undefined;
    return this.starting('boot', async (run) => {
      if (interlude) {
        await this.queue.run(() => this.startOrRollBack(run, (survey) => survey.bootBelowZero()));
        await interlude.pass();
      }
      // Planned anew, since the hooks in between may have registered or loaded components.
      await this.queue.run(async () => {
        // A hook may have called start(), but the boot can still fail.
        if (interlude) this.isStarted = false;
        await this.startOrRollBack(run, (survey) => survey.boot().stages);
        this.isStarted = true;
      });
    });
  }

  start(): Promise<void> {
    return this.starting('start', (run) =>
      this.queue.run(async () => {
        await this.startOrRollBack(run, (survey) => survey.start(() => true).stages);
        this.isStarted = true;
        this.paused = undefined;
      }),
    );
  }

  resume(): Promise<void> {
    return this.starting('resume', (run) =>
      this.queue.run(async () => {
        if (!this.paused) return;
        await this.restart(run, this.paused.components);
        this.isStarted ||= this.paused.wasStarted;
        this.paused = undefined;
      }),
    );
  }

  stop(): Promise<StopReport> {
    this.cancelStarts('stop');
    return this.interrupt(async () => {
      this.isStarted = false;
      this.paused = undefined;
      return (await this.stopMatching('stop', () => true)).report;
    });
  }

  pause(): Promise<StopReport> {
    return this.interrupt(async () => {
      const survey = this.roster.surveyForStop();
      const spared = survey.withDependencies(
        (component) =>
          !component.definition.mark.pausable && component.isRunningOr(component.isStarted),
      );
      const { called, report } = await this.stopMatching(
        'pause',
        (component) => component.definition.mark.pausable && !spared.has(component),
        survey,
      );
      this.paused = {
        components: new Set([...(this.paused?.components ?? []), ...called]),
        wasStarted: this.isStarted || this.paused?.wasStarted === true,
      };
      this.isStarted = false;
      return report;
    });
  }

  checkpoint<T>(take: () => T | PromiseLike<T>): Promise<T> {
    return this.starting('checkpoint', (run) =>
      this.interrupt(async () => {
        const wasStarted = this.isStarted;
        if (this.isClosed) run.throwIfFailed();
        this.isStarted = false;
        const { called } = await this.stopMatching('checkpoint', () => true);
        try {
          if (this.isClosed) run.throwIfFailed();
          // A shutdown does not wait for `take`. It has cancelled the restart, which then rejects.
          return (await Promise.race([take(), this.closing.begun])) as T;
        } finally {
          await this.restart(run, called);
          this.isStarted = wasStarted;
        }
      }),
    );
  }

  close(processSignal: string | undefined): Promise<void> {
    const closing = this.beginClose();
    closing.processSignal ??= processSignal;
    // Whoever asks during the interlude wants all phases in one go, and the hooks wait for them.
    if (closing.done) this.interludes.shutdown?.release();
    return (closing.done ??= this.shutDown(closing).finally(() => this.endClose()));
  }

  /** A shutdown that began in `onModuleDestroy` is told its signal only for the second half. */
  learnSignal(processSignal: string | undefined): void {
    if (this.closing.hasBegun) this.closing.processSignal ??= processSignal;
  }

  /** The app is closing. Unlike after a bare `close()`, nothing may start until `revive()`. */
  terminate(): void {
    this.isTerminated = true;
    this.beginClose();
  }

  /** The app has closed, also if an overriding `onClose()` never called `close()`. */
  dispose(): void {
    if (!this.closing.done) this.endClose();
    this.events.complete();
    // A start that succeeds from now on is still stopped, and that is still logged.
    this.events = createEvents();
  }

  revive(): void {
    this.isTerminated = false;
  }

  private get isClosed(): boolean {
    return this.isTerminated || this.closing.hasBegun;
  }

  /** The first moment of a shutdown: readiness goes down, starts end, `shutdownTimeout` runs. */
  private beginClose(): Closing {
    this.closing.begin(this.settings.shutdownTimeout);
    this.cancelStarts('shutdown');
    return this.closing;
  }

  private endClose(): void {
    this.closing.end();
    this.closing = new Closing();
  }

  private async shutDown(closing: Closing): Promise<void> {
    const { server, settings } = this;
    const interlude = this.interludes.shutdown;
    const createRun = (): StopRun => this.createStopRun('shutdown', closing.processSignal);
    // The delay runs from the request, beside whatever operation has to end first.
    const delayed = delayBeforeStop(
      settings.preStopDelay,
      server,
      closing.processSignal,
      closing.deadline,
    );
    const stages = await this.queue.run(async () => {
      this.isStarted = false;
      this.paused = undefined;
      await delayed;
      const { stages: all } = this.roster.surveyForStop().stop(() => true);
      await stopAndDrain(
        createRun(),
        all.filter(({ phase }) => phase >= 0),
        server,
      );
      return all;
    });
    await interlude?.pass();
    await this.queue.run(() => createRun().run(stages.filter(({ phase }) => phase < 0)));
  }

  private async starting<T>(
    reason: LifecycleReason,
    operation: (run: StartRun) => Promise<T>,
  ): Promise<T> {
    const run = new StartRun(reason, this.caller, this.settings);
    if (this.isClosed) run.cancel('shutdown');
    this.starts.add(run);
    try {
      return await operation(run);
    } finally {
      this.starts.delete(run);
    }
  }

  private cancelStarts(by: LifecycleReason): void {
    this.starts.forEach((run) => run.cancel(by));
  }

  /** Readiness is down from the request on, also while the operation waits for its turn. */
  private interrupt<T>(operation: () => Promise<T>): Promise<T> {
    this.interruptions++;
    return this.queue.run(() => operation().finally(() => this.interruptions--));
  }

  private restart(run: StartRun, components: ReadonlySet<Component>): Promise<void> {
    return this.startOrRollBack(
      run,
      (survey) => survey.start((component) => components.has(component)).stages,
    );
  }

  private async startOrRollBack(
    run: StartRun,
    plan: (survey: Survey) => readonly Stage[],
  ): Promise<void> {
    try {
      await run.run(plan(this.roster.survey()));
    } catch (error) {
      await this.stopMatching('rollback', (component) => run.owns(component));
      throw error;
    }
  }

  private stopMatching(
    reason: LifecycleReason,
    filter: ComponentFilter,
    survey: Survey = this.roster.surveyForStop(),
  ): Promise<StopRun> {
    return this.createStopRun(reason).run(survey.stop(filter).stages);
  }

  private createStopRun(reason: LifecycleReason, processSignal?: string): StopRun {
    const { settings, timeouts, closing } = this;
    return new StopRun({ reason, processSignal }, this.caller, {
      concurrency: settings.concurrency,
      timeouts,
      deadline: closing.deadline,
    });
  }
}

function createEvents(): Subject<LifecycleEvent> {
  const events = new Subject<LifecycleEvent>();
  events.subscribe(logEvent);
  return events;
}
