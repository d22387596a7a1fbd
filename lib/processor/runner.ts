import type { LifecycleReason } from '../components/lifecycle-context.js';
import type { Intake } from '../intake/intake.js';
import type { Schedule } from '../plan/planner.js';
import type { Component } from '../runner/component.js';
import { Caller } from '../runner/caller.js';
import { Deadline } from '../runner/deadline.js';
import type { EventStream } from '../runner/event-stream.js';
import type { RunSettings } from '../runner/phase-run.js';
import type { ShutdownTimeouts } from '../runner/shutdown-timeouts.js';
import { StartRun } from '../runner/start-run.js';
import { StopRun } from '../runner/stop-run.js';
import type { ComponentFilter, ComponentOrder } from './component-order.js';
import type { ComponentRegistry } from './component-registry.js';
import { placeEntrances } from './entrance-placement.js';
import { OperationQueue } from './operation-queue.js';
import type { ProcessorSettings } from './processor-settings.js';
import { StopSequence } from './stop-sequence.js';

/** What all operations work with, and the steps that they share. */
export class Runner {
  readonly queue: OperationQueue = new OperationQueue();
  private readonly caller: Caller;
  private nextDeadline = new Deadline();

  constructor(
    readonly settings: ProcessorSettings,
    readonly components: ComponentRegistry,
    readonly intake: Intake,
    readonly timeouts: ShutdownTimeouts,
    readonly events: EventStream,
  ) {
    this.caller = new Caller(events, timeouts, () => intake.admissions.reconsider());
    intake.admissions.connect((providers) => components.prerequisitesOf(providers));
  }

  /** Of the shutdown that is under way, or else of the next. */
  get deadline(): Deadline {
    return this.nextDeadline;
  }

  renewDeadline(): void {
    this.nextDeadline.end();
    this.nextDeadline = new Deadline();
  }

  createStartRun(reason: LifecycleReason): StartRun {
    return new StartRun(reason, this.caller, this.runSettings);
  }

  /** Makes the starts of a schedule, and undoes them if one fails. */
  async start(
    starts: StartRun,
    plan: (order: ComponentOrder) => Schedule<Component>,
  ): Promise<void> {
    try {
      await starts.run(plan(this.components.order()).groups);
    } catch (error) {
      await this.stop('rollback', (component) => starts.owns(component));
      throw error;
    }
  }

  finishWorkInFlight(): Promise<void> {
    return this.intake.workInFlight.waitFor(this.timeouts.perPhase, this.deadline.signal);
  }

  /** Stops the matching components, and leaves the entrances alone. */
  async stop(
    reason: LifecycleReason,
    filter: ComponentFilter,
    order: ComponentOrder = this.components.orderForStop(),
  ): Promise<StopRun> {
    const run = new StopRun(reason, this.caller, this.runSettings);
    for (const group of order.stop(filter).groups) await run.run(group);
    return run;
  }

  /** The stops of the matching components, with the drains of all entrances among them. */
  planStops(
    reason: LifecycleReason,
    processSignal?: () => string | undefined,
    filter: ComponentFilter = () => true,
  ): StopSequence {
    const run = new StopRun(reason, this.caller, this.runSettings, processSignal);
    const { groups } = this.components.orderForStop().stop(filter);
    const entrances = placeEntrances(this.intake.entrances, groups, this.components);
    return new StopSequence(run, groups, entrances, this.timeouts);
  }

  private get runSettings(): RunSettings {
    const { concurrency, timeoutPerStartupPhase } = this.settings;
    return {
      concurrency,
      timeoutPerStartupPhase,
      timeouts: this.timeouts,
      deadline: this.deadline,
      queue: this.queue,
    };
  }
}
