import type { LifecycleReason } from '../components/lifecycle-context.js';
import type { Component } from '../runner/component.js';
import type { StopReport } from '../runner/component-status.js';
import type { StartRun } from '../runner/start-run.js';
import { boot } from './boot.js';
import type { ComponentFilter } from './component-order.js';
import type { HookTurns } from './hook-turn.js';
import type { Runner } from './runner.js';
import { shutDown } from './shutdown.js';
import { ProcessorState } from './state.js';

/** The operations behind `LifecycleProcessor`: which components each calls, and who cancels whom. */
export class Operations {
  private readonly state = new ProcessorState();
  private readonly starts = new Set<StartRun>();
  private readonly paused = new Set<Component>();
  /** Nest's hooks, for the boot or the shutdown that a subclass's override is about to ask for. */
  private bootstrapHooks?: () => Promise<void>;
  private shutdownHooks?: HookTurns;
  private shutdown?: Promise<void>;
  private processSignal?: string;

  constructor(readonly runner: Runner) {}

  /** Down from the request of an operation on, also while that waits for its turn. */
  get isReady(): boolean {
    const { queue, components } = this.runner;
    if (!this.state.is('running') || queue.has('stop', 'pause', 'checkpoint')) return false;
    return components.known.every(({ hasDied }) => !hasDied);
  }

  get isStopping(): boolean {
    return this.runner.components.known.some(({ latestStop }) => latestStop?.isAwaited);
  }

  /** The app's own boot. `onRefresh` is the processor's, which leads back to `refresh()`. */
  bootApp(callHooks: () => Promise<void>, onRefresh: () => Promise<void>): Promise<void> {
    this.bootstrapHooks = callHooks;
    return onRefresh().finally(() => (this.bootstrapHooks = undefined));
  }

  refresh(): Promise<void> {
    const hooks = this.bootstrapHooks;
    this.bootstrapHooks = undefined;
    // A hook may have called start(), but the boot can still fail.
    const callHooks = hooks && (() => hooks().finally(() => this.state.apply('stop')));
    return this.starting('boot', async (run) => {
      if (callHooks) await boot(this.runner, run, callHooks);
      else await this.runner.start(run, (order) => order.boot());
      this.state.apply('started');
    });
  }

  start(): Promise<void> {
    return this.starting('start', async (run) => {
      await this.startMatching(run, () => true);
      this.runner.intake.admissions.admitSkipped();
      this.state.apply('started');
      this.paused.clear();
    });
  }

  resume(): Promise<void> {
    return this.starting('resume', async (run) => {
      if (this.paused.size === 0 && !this.state.is('paused')) return;
      await this.startMatching(run, (component) => this.paused.has(component));
      this.state.apply('resumed');
      this.paused.clear();
    });
  }

  stop(): Promise<StopReport> {
    this.cancelStarts('stop');
    return this.runner.queue.run('stop', async () => {
      this.state.apply('stop');
      this.paused.clear();
      return (await this.runner.stop('stop', () => true)).report;
    });
  }

  pause(): Promise<StopReport> {
    return this.runner.queue.run('pause', async () => {
      const order = this.runner.components.orderForStop();
      const isPausable: ComponentFilter = ({ definition }) => definition.mark.pausable;
      const spared = order.withDependencies((c) => !isPausable(c) && c.isRunningOr(c.isStarted));
      const run = await this.runner.stop('pause', (c) => isPausable(c) && !spared.has(c), order);
      run.called.forEach((component) => this.paused.add(component));
      this.state.apply('pause');
      return run.report;
    });
  }

  checkpoint<T>(take: () => T | PromiseLike<T>): Promise<T> {
    const { state, runner } = this;
    return this.starting('checkpoint', async (run) => {
      const wasRunning = state.is('running');
      if (!state.allowsStarts) run.throwIfFailed();
      if (wasRunning) state.apply('stop');
      const { called } = await runner.stop('checkpoint', () => true);
      try {
        if (!state.allowsStarts) run.throwIfFailed();
        // A shutdown does not wait for `take`. It has cancelled the restart, which then rejects.
        return (await Promise.race([take(), runner.deadline.begun])) as T;
      } finally {
        await this.startMatching(run, (component) => called.has(component));
        if (wasRunning) state.apply('started');
      }
    });
  }

  close(processSignal: string | undefined): Promise<void> {
    this.beginClose('close');
    this.learnSignal(processSignal);
    if (this.shutdown) {
      // Whoever asks again, such as one of the hooks, wants all phases in one go.
      Object.values(this.shutdownHooks ?? {}).forEach((turn) => turn.end());
      return this.shutdown;
    }
    const request = { processSignal: () => this.processSignal, hooks: this.shutdownHooks };
    return (this.shutdown = shutDown(this.runner, request).finally(() => this.endClose()));
  }

  /** The app is closing. Unlike after a bare `close()`, nothing may start until `revive()`. */
  terminate(): void {
    this.beginClose('terminate');
  }

  /** The app's own shutdown. `onClose` is the processor's, which leads back to `close()`. */
  async closeApp(hooks: HookTurns, onClose: () => Promise<void>): Promise<void> {
    this.shutdownHooks = hooks;
    await onClose();
  }

  learnSignal(processSignal: string | undefined): void {
    this.processSignal ??= processSignal;
  }

  /** The app has closed, also if an overriding `onClose()` never called `close()`. */
  dispose(): void {
    if (!this.shutdown) this.endClose();
    this.runner.intake.announceStop();
    this.state.apply('terminated');
    this.runner.events.complete();
  }

  /** One testing module can back several apps in turn. */
  revive(): void {
    this.state.apply('revive');
    this.runner.intake.reopen();
  }

  /** The first moment of a shutdown: readiness goes down, starts end, `shutdownTimeout` runs. */
  private beginClose(change: 'close' | 'terminate'): void {
    this.state.apply(change);
    this.runner.deadline.begin(this.runner.settings.shutdownTimeout);
    this.cancelStarts('shutdown');
  }

  private endClose(): void {
    this.state.apply('closed');
    this.paused.clear();
    this.runner.renewDeadline();
    this.shutdown = this.shutdownHooks = this.processSignal = undefined;
  }

  private starting<T>(
    reason: LifecycleReason,
    operation: (run: StartRun) => Promise<T>,
  ): Promise<T> {
    const run = this.runner.createStartRun(reason);
    if (this.state.allowsStarts) this.runner.intake.reopen();
    else run.cancel('shutdown');
    this.starts.add(run);
    return this.runner.queue.run(reason, () =>
      operation(run).finally(() => this.starts.delete(run)),
    );
  }

  private cancelStarts(by: LifecycleReason): void {
    this.starts.forEach((run) => run.cancel(by));
  }

  private startMatching(run: StartRun, filter: ComponentFilter): Promise<void> {
    return this.runner.start(run, (order) => order.start(filter));
  }
}
