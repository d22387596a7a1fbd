import type { AppState, Shutdown } from '../app/app-state.js';
import { awaitOpenings } from '../app/boot.js';
import type { RunSettings } from '../app/settings.js';
import { Phases } from '../common/phases.js';
import type { Prerequisites } from '../entrances/admissions.js';
import type { Gate } from '../entrances/gate.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Caller } from './caller.js';
import type { ComponentRegistry } from './component-registry.js';
import type { StopReport } from './component-status.js';
import type { Component } from './component.js';
import type { EventStream } from './events.js';
import type { LifecycleReason } from './lifecycle.decorators.js';
import { OperationQueue } from './operation-queue.js';
import type { StepContext } from './phase-scheduler.js';
import type { Schedule } from './planner.js';
import type { ShutdownTimeouts } from './shutdown-timeouts.js';
import { StartOperation } from './start-operation.js';
import type { ComponentFilter, ShutdownSchedule, StepGraph } from './step-graph.js';
import { StopOperation } from './stop-operation.js';

/** Below the 30 s that Kubernetes gives a pod by default. */
const DEFAULT_DEADLINE = 25_000;

/** `paused` was running before, and is so again after `resume()`. */
type ProcessorState = 'stopped' | 'running' | 'paused';

/** The operations behind `LifecycleProcessor`: which components each calls, and who cancels whom. */
export class Operations implements StepContext {
  readonly run: AppState;
  readonly queue: OperationQueue = new OperationQueue();
  readonly caller: Caller;
  /** Nest's hooks, for the boot that a subclass's override is about to ask for. */
  bootstrapHooks?: () => Promise<void>;
  private state: ProcessorState = 'stopped';
  private readonly starts = new Set<StartOperation>();
  private readonly paused = new Set<Component>();

  constructor(
    readonly settings: RunSettings,
    readonly components: ComponentRegistry,
    readonly gate: Gate,
    readonly timeouts: ShutdownTimeouts,
    readonly events: EventStream,
  ) {
    this.run = gate.run;
    this.caller = new Caller(this.run, events, timeouts, () => gate.admissions.reconsider());
    gate.keeper = {
      prerequisitesOf: (providers, packageProvider) =>
        this.prerequisitesOf(providers, packageProvider),
      timeoutOf: (phase) => timeouts.of(phase),
    };
  }

  /** False as soon as a stop, pause or shutdown is asked for, even while that waits in the queue. */
  get isReady(): boolean {
    if (this.state !== 'running' || this.queue.has('stop', 'pause', 'checkpoint')) return false;
    return this.gate.isOpen && this.components.known.every(({ hasDied }) => !hasDied);
  }

  get isStopping(): boolean {
    return this.components.known.some(({ latestStop }) => latestStop?.isAwaited);
  }

  /** A shutdown overtakes whatever was under way. */
  enter(state: ProcessorState): void {
    this.state = this.run.isClosing ? 'stopped' : state;
  }

  start(): Promise<void> {
    return this.starting('start', async (starts) => {
      await this.startAll(starts, (graph) => graph.start(() => true));
      this.gate.admissions.admitSkipped();
      // During the boot, an entrance may still be waiting for the hook that has called this.
      if (this.run.stage === 'serving') await awaitOpenings(this);
      this.enter('running');
      this.paused.clear();
    });
  }

  resume(): Promise<void> {
    return this.starting('resume', async (starts) => {
      if (this.paused.size === 0 && this.state !== 'paused') return;
      await this.startAll(starts, (graph) =>
        graph.start((component) => this.paused.has(component)),
      );
      if (this.state === 'paused') this.enter('running');
      this.paused.clear();
    });
  }

  stop(): Promise<StopReport> {
    this.cancelStarts('stop');
    return this.queue.run('stop', async () => {
      this.enter('stopped');
      this.forgetWhatRan();
      return (await this.stopAll('stop', () => true)).report;
    });
  }

  pause(): Promise<StopReport> {
    return this.queue.run('pause', async () => {
      const graph = this.components.graphForStop();
      const isPausable: ComponentFilter = ({ definition }) => definition.mark.pausable;
      const spared = graph.withDependencies((c) => !isPausable(c) && c.isRunningOr(c.isStarted));
      const stops = await this.stopAll('pause', (c) => isPausable(c) && !spared.has(c), graph);
      stops.called.forEach((component) => this.paused.add(component));
      if (this.state === 'running') this.enter('paused');
      return stops.report;
    });
  }

  checkpoint<T>(take: () => T | PromiseLike<T>): Promise<T> {
    const { run } = this;
    return this.starting('checkpoint', async (starts) => {
      const wasRunning = this.state === 'running';
      if (run.isClosing) starts.throwIfFailed();
      if (wasRunning) this.enter('stopped');
      const { called } = await this.stopAll('checkpoint', () => true);
      try {
        if (run.isClosing) starts.throwIfFailed();
        // A shutdown does not wait for `take`. It has cancelled the restart, which then rejects.
        return (await Promise.race([take(), run.shutdown.begun])) as T;
      } finally {
        await this.startAll(starts, (graph) => graph.start((component) => called.has(component)));
        if (wasRunning) this.enter('running');
      }
    });
  }

  /** The first moment of a shutdown: readiness goes down, starts end, `shutdownTimeout` runs. */
  beginShutdown(): Shutdown {
    const { shutdownTimeout } = this.settings;
    if (!this.run.isClosing) {
      this.run.shutdown.begin(
        shutdownTimeout ?? (this.run.owner ? this.defaultDeadline : Infinity),
        shutdownTimeout === undefined,
      );
    }
    this.enter('stopped');
    this.cancelStarts('shutdown');
    return this.run.shutdown;
  }

  /** All is stopped. Unless the app ends, components may start again. */
  endShutdown(): void {
    this.forgetWhatRan();
    if (!this.run.shutdown.endsApp) this.run.leaveShutdown();
  }

  /** Queues an operation that starts components, and that a stop or a shutdown cancels. */
  starting<T>(
    reason: LifecycleReason,
    operation: (starts: StartOperation) => Promise<T>,
  ): Promise<T> {
    const starts = new StartOperation(reason, this);
    if (this.run.isClosing) starts.cancel('shutdown');
    else this.gate.reopen();
    this.starts.add(starts);
    return this.queue.run(reason, async () => {
      const shouldRun = this.components.known.filter(
        ({ isStarted, isLeftDown }) => isStarted || isLeftDown,
      );
      try {
        return await operation(starts);
      } catch (error) {
        for (const component of shouldRun) component.isLeftDown = !component.isRunningOr(false);
        throw error;
      } finally {
        this.starts.delete(starts);
      }
    });
  }

  /** Makes the starts of a schedule, and undoes them if one fails. */
  async startAll(
    starts: StartOperation,
    plan: (graph: StepGraph) => Schedule<Component>,
  ): Promise<void> {
    try {
      const graph = this.components.graph();
      await starts.run(graph, plan(graph).groups);
    } catch (error) {
      await this.stopAll('rollback', (component) => starts.owns(component));
      throw error;
    }
  }

  finishWorkInFlight(): Promise<void> {
    const { workInFlight } = this.gate;
    const waitForAll = (): Promise<void> =>
      workInFlight.waitFor(this.timeouts.perPhase, this.run.shutdown);
    return workInFlight.isIdle
      ? waitForAll()
      : this.run.measure('drain', { name: 'Work in flight' }, waitForAll);
  }

  /** What the app's own shutdown would do now. */
  planShutdown(graph: StepGraph): ShutdownSchedule {
    return graph.shutdown({
      gate: this.gate,
      sparesForHooks: !this.settings.stopOn,
    });
  }

  /** Stops the matching components, and leaves the entrances alone. */
  private async stopAll(
    reason: LifecycleReason,
    filter: ComponentFilter,
    graph: StepGraph = this.components.graphForStop(),
  ): Promise<StopOperation> {
    const stops = new StopOperation(reason, this);
    await stops.run(graph.stop(filter).groups);
    return stops;
  }

  private get defaultDeadline(): number {
    const { components, gate, settings } = this;
    // Work in flight is waited for in every app, with the timeout of a phase.
    const phases = [
      Phases.DEFAULT,
      ...components.known.map(({ knownPhase }) => knownPhase),
      ...gate.entrances.map(({ source }) => source.phase),
    ];
    return (
      DEFAULT_DEADLINE +
      Math.max(settings.preStopDelay, gate.outsideDelay?.duration ?? 0) +
      this.timeouts.sumOfSet(phases)
    );
  }

  private prerequisitesOf(
    providers: readonly AppProvider[],
    packageProvider?: AppProvider,
  ): Prerequisites {
    const graph = this.components.graph();
    const used = graph.exploration.providersUnder(
      packageProvider ? [...providers, packageProvider] : providers,
    );
    return {
      components: graph.prerequisitesOf(providers, packageProvider),
      hooks: this.gate.hooks.of(used, graph.withInit),
    };
  }

  private forgetWhatRan(): void {
    this.paused.clear();
    this.components.known.forEach((component) => (component.isLeftDown = false));
  }

  cancelStarts(by: LifecycleReason): void {
    this.starts.forEach((starts) => starts.cancel(by));
  }
}
