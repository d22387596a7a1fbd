import type { AppState } from '../app/app-state.js';
import type { Settings } from '../app/settings.js';
import { LifecycleStartError } from '../common/errors.js';
import { wait } from '../common/wait.js';
import type { Gate } from '../entrances/gate.js';
import { awaitOpenings } from '../entrances/openings.js';
import type { Caller } from './caller.js';
import type { ComponentRegistry } from './component-registry.js';
import type { StopReport } from './component-status.js';
import type { Component } from './component.js';
import { ConsumerPauses } from './consumer-pauses.js';
import type { EventStream } from './events.js';
import type { LifecycleReason } from './lifecycle.decorators.js';
import type { LifecycleHealth } from './lifecycle.health.js';
import type { OperationQueue } from './operation-queue.js';
import type { Schedule } from './planner.js';
import { membersOf } from './shutdown-schedule.js';
import type { ShutdownTimeouts } from './shutdown-timeouts.js';
import { StartOperation } from './start-operation.js';
import type { ComponentFilter, StepGraph } from './step-graph.js';
import { StopOperation } from './stop-operation.js';

/** What every operation works with. */
export interface OperationContext {
  readonly state: AppState;
  readonly settings: Settings;
  readonly components: ComponentRegistry;
  readonly gate: Gate;
  readonly timeouts: ShutdownTimeouts;
  readonly events: EventStream;
  readonly caller: Caller;
  readonly queue: OperationQueue;
}

/** The operations behind `LifecycleProcessor`: which components each calls, and which cancels which. */
export class Operations {
  private readonly starts = new Set<StartOperation>();
  private readonly spared = new WeakSet<StartOperation>();
  private readonly paused = new Set<Component>();
  private readonly consumers: ConsumerPauses;

  constructor(private readonly app: OperationContext) {
    this.consumers = new ConsumerPauses(app);
  }

  /** False as soon as a stop, pause or shutdown is asked for, even while that waits in the queue. */
  get isReady(): boolean {
    if (
      this.app.state.components !== 'running' ||
      this.app.queue.has('stop', 'pause', 'checkpoint')
    ) {
      return false;
    }
    return this.app.gate.isOpen && this.app.components.known.every(({ hasDied }) => !hasDied);
  }

  /** True from the call of `pause()` until its components have been resumed, started or stopped for good. */
  get isPaused(): boolean {
    const { queue, state } = this.app;
    return queue.has('pause') || state.components === 'paused' || this.paused.size > 0;
  }

  get whyNotReady(): LifecycleHealth[string]['reason'] {
    const { state, queue, components } = this.app;
    if (state.isShuttingDown) return 'closing';
    if (state.stage === 'failed') return 'failed';
    if (state.stage === 'created' || state.stage === 'booting') return 'starting';
    if (queue.has('pause')) return 'paused';
    if (queue.has('stop', 'checkpoint')) return 'stopped';
    if (queue.has('start', 'resume') && state.components !== 'running') return 'starting';
    const hasFailed = ({ hasDied, latestStart }: Component): boolean =>
      hasDied || latestStart?.isGivenUp === true || latestStart?.outcome?.failed === true;
    if (components.known.some(hasFailed)) return 'failed';
    return this.isPaused ? 'paused' : 'stopped';
  }

  get isStopping(): boolean {
    return this.app.components.known.some(({ latestStop }) => latestStop?.isAwaited);
  }

  /**
   * An operation queues behind the shutdown, and the shutdown waits for the request or job that may be
   * awaiting the operation. In that case the operation ends at once, and leaves the stops to the shutdown.
   */
  private get wouldBlockShutdown(): boolean {
    return this.app.queue.has('shutdown') && this.app.gate.mayHaveWork;
  }

  /** Returns the promise that the caller of an operation gets. A handler that awaits it is not waited for. */
  forCaller<T>(operation: Promise<T>): Promise<T> {
    const { gate, queue } = this.app;
    // A start() may return the promise of an operation, and the queue knows that promise by its identity.
    const isWorkRunning =
      gate.pausable.some((each) => each.hasRunningHandlers) ||
      (gate.pausable.length > 0 && !gate.workInFlight.isIdle);
    const mayBeHandler = isWorkRunning && !queue.isCalledFromOperation;
    return mayBeHandler ? gate.awaitingHandlers.follow(operation) : operation;
  }

  start(): Promise<void> {
    return this.queueStarts('start', async (starts) => {
      await this.startOrRollBack(starts, (graph) => graph.start(() => true));
      this.app.gate.admissions.admitSkipped();
      // During the boot, an entrance may still be waiting for the hook that has called this.
      if (this.app.state.stage === 'serving') await awaitOpenings(this.app);
      this.app.state.setComponents('running');
      this.paused.clear();
    });
  }

  /** Starts the components of a lazy load as the boot would have. In a paused app, `resume()` does. */
  startLoaded(filter: ComponentFilter): Promise<void> {
    const { state, components } = this.app;
    return this.queueStarts('start', async (starts) => {
      if (state.components === 'running') {
        await this.spareFromShutdown(
          starts,
          this.startOrRollBack(starts, (graph) => graph.boot(filter)),
        );
      } else if (state.components === 'paused') {
        membersOf(components.graph().boot(filter).groups).forEach((each) => this.paused.add(each));
      }
    });
  }

  resume(): Promise<void> {
    return this.queueStarts('resume', async (starts) => {
      if (this.paused.size === 0 && this.app.state.components !== 'paused') return;
      await this.startOrRollBack(starts, (graph) =>
        graph.start((component) => this.paused.has(component)),
      );
      if (this.app.state.components === 'paused') this.app.state.setComponents('running');
      this.paused.clear();
    });
  }

  stop(): Promise<StopReport> {
    if (this.wouldBlockShutdown) return Promise.resolve({ stopped: [], failed: [], timedOut: [] });
    this.cancelStarts('stop');
    return this.app.queue.run('stop', async () => {
      this.app.state.setComponents('stopped');
      this.forgetWhatRan();
      return (await this.stopAll('stop', () => true)).report;
    });
  }

  pause(): Promise<StopReport> {
    if (this.wouldBlockShutdown) return Promise.resolve({ stopped: [], failed: [], timedOut: [] });

    return this.app.queue.run('pause', async () => {
      const graph = this.app.components.graphForStop();
      const isPausable: ComponentFilter = ({ definition }) => definition.mark.pausable;
      const spared = graph.withDependencies((c) => !isPausable(c) && c.isRunningOr(c.isStarted));
      const stops = await this.stopAll('pause', (c) => isPausable(c) && !spared.has(c), graph);
      stops.called.forEach((component) => this.paused.add(component));
      if (this.app.state.components === 'running') this.app.state.setComponents('paused');
      return stops.report;
    });
  }

  checkpoint<T>(take: () => T | PromiseLike<T>): Promise<T> {
    const { state } = this.app;
    return this.queueStarts('checkpoint', async (starts) => {
      const wasRunning = this.app.state.components === 'running';
      if (state.isShuttingDown) starts.throwIfFailed();
      if (wasRunning) this.app.state.setComponents('stopped');
      const { called } = await this.stopAll('checkpoint', () => true);
      try {
        if (state.isShuttingDown) starts.throwIfFailed();
        // A shutdown does not wait for `take`. It has cancelled the restart, which then rejects.
        const taken = Promise.resolve(take());
        return (await wait(taken, { signal: state.shutdownRequested }))
          ? await taken
          : (undefined as T);
      } finally {
        await this.startOrRollBack(starts, (graph) =>
          graph.start((component) => called.has(component)),
        );
        if (wasRunning) this.app.state.setComponents('running');
      }
    });
  }

  /** Queues an operation that starts components, and that a stop or a shutdown cancels. */
  queueStarts<T>(
    reason: LifecycleReason,
    operation: (starts: StartOperation) => Promise<T>,
  ): Promise<T> {
    const starts = new StartOperation(reason, this.app);
    if (this.app.state.isShuttingDown) starts.cancel('shutdown');
    else this.app.state.takeWorkAgain();
    if (this.wouldBlockShutdown) return new Promise(() => starts.throwIfFailed());

    this.starts.add(starts);
    return this.app.queue.run(reason, async () => {
      const shouldRun = this.app.components.known.filter(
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
  async startOrRollBack(
    starts: StartOperation,
    plan: (graph: StepGraph) => Schedule<Component>,
  ): Promise<void> {
    const wereHeld = this.consumers.components;
    try {
      const graph = this.app.components.graph();
      const { groups } = plan(graph);
      await starts.run(graph, groups);
      // A component whose own isRunning() is true has needed no start.
      const started = new Set(membersOf(groups));
      if (wereHeld.size > 0) this.consumers.release((each) => started.has(each));
    } catch (error) {
      const { state, gate, components } = this.app;
      const graph = components.graphForStop();
      // The stop that has cancelled this start comes next, and stops these after their dependents.
      const isRunning: ComponentFilter = (each) =>
        !starts.owns(each) && each.isRunningOr(each.isStarted);
      const isCancelled = error instanceof LifecycleStartError && error.code === 'START_CANCELLED';
      // Requests may be using what has started, so the shutdown stops that after its drains.
      if (isCancelled && state.isClosing && state.hasBooted && gate.mayHaveWork) throw error;
      const needed = graph.withDependencies((each) => isCancelled && isRunning(each));
      await this.stopAll('rollback', (each) => starts.owns(each) && !needed.has(each), graph);
      // The consumers ran without the other components before this operation, and do so again.
      this.consumers.release((each) => !wereHeld.has(each));
      throw error;
    }
  }

  finishWorkInFlight(): Promise<void> {
    const { gate, timeouts, state } = this.app;
    const finish = (): Promise<void> =>
      gate.workInFlight.finish({ timeout: timeouts.forWork(), fix: timeouts.fixForWork() });
    return gate.workInFlight.isIdle
      ? finish()
      : state.measure('drain', { name: 'Work in flight' }, finish);
  }

  /** Stops the matching components, and holds the consumers that inject them. No entrance closes. */
  private async stopAll(
    reason: LifecycleReason,
    filter: ComponentFilter,
    graph: StepGraph = this.app.components.graphForStop(),
  ): Promise<StopOperation> {
    const stops = new StopOperation(reason, this.app);
    const wereHeld = this.consumers.components;
    for (const group of graph.stop(filter).groups) {
      const holding = this.consumers.holdFor(group, graph, reason);
      if (holding && !(await holding)) break;
      await stops.run([group]);
    }
    this.consumers.release((each) => !wereHeld.has(each) && !stops.called.has(each));
    return stops;
  }

  forgetWhatRan(): void {
    this.paused.clear();
    this.app.components.known.forEach((component) => (component.isLeftDown = false));
  }

  cancelStarts(by: LifecycleReason): void {
    const isSparing = by === 'shutdown' && this.app.gate.mayHaveWork;
    for (const starts of this.starts) if (!isSparing || !this.spared.has(starts)) starts.cancel(by);
  }

  /** A request may be awaiting the starts of a lazy load, so a shutdown gives them the time of other work. */
  private async spareFromShutdown(starts: StartOperation, started: Promise<void>): Promise<void> {
    const { state, timeouts } = this.app;
    const onGiveUp = (): void => starts.cancel('shutdown');
    this.spared.add(starts);
    if (await wait(started, { signal: state.shutdownRequested })) return;
    await wait(started, { timeout: timeouts.of(), signal: state.deadline.signal, onGiveUp });
    await started;
  }
}
