import { letUrgentLinesLeave } from '../common/logger.js';
import type { HookRound } from '../nest/app-contexts.js';
import type { HookOwners } from '../nest/hook-owners.js';
import { HookTurn, type HookTurns } from '../processor/hook-turn.js';
import type { LifecycleProcessor } from '../processor/lifecycle-processor.js';
import type { Operations } from '../processor/operations.js';
import { Deadline } from '../runner/deadline.js';
import { watchHooks } from './hook-watch.js';
import type { SignalWatch } from './signal-watch.js';

/** Keeps the processor's shutdown in step with Nest's. Every step can be repeated to no effect. */
export class AppShutdown {
  private readonly turns: HookTurns = {
    onModuleDestroy: new HookTurn(),
    beforeApplicationShutdown: new HookTurn(),
  };
  private readonly deadline: Deadline;
  private readonly endsAt: number;
  private signal?: string;
  private closed?: Promise<void>;
  private finished?: Promise<void>;
  private failure?: { readonly error: unknown };

  constructor(
    private readonly processor: LifecycleProcessor,
    private readonly operations: Operations,
    private readonly hookOwners: HookOwners,
    private readonly signals: SignalWatch,
  ) {
    operations.terminate();
    signals.beginShutdown();
    this.deadline = operations.runner.deadline;
    this.endsAt = performance.now() + operations.runner.settings.shutdownTimeout;
    // Also while Nest is held up in hooks that come before the first stop.
    this.deadline.signal.addEventListener('abort', () => void this.close());
  }

  get isOver(): boolean {
    return this.finished !== undefined;
  }

  stopWaiting(why: string): void {
    this.deadline.expire(why);
  }

  /** Runs the shutdown up to the place of a hook. An overriding `onClose()` may never get there. */
  async runUpTo(hook: keyof HookTurns, signal?: string): Promise<void> {
    const { stopOn } = this.operations.runner.settings;
    const { received, receivedByNest } = this.signals;
    // `stopOn: 'onModuleDestroy'` gives what that hook knows: no signal, but for a Ctrl-C.
    const isUntold = hook === 'onModuleDestroy' && stopOn === 'onModuleDestroy';
    this.signal ??= isUntold
      ? received === 'SIGINT'
        ? received
        : undefined
      : (signal ?? receivedByNest);
    if (hook === 'onModuleDestroy' && stopOn === 'beforeApplicationShutdown') return;
    await Promise.race([this.close(), this.turns[hook].reached]);
  }

  async around(hook: keyof HookTurns, round: HookRound): Promise<void> {
    await this.runUpTo(hook, round.signal);
    if (!this.isOver) this.operations.learnSignal(this.signal);
    try {
      await watchHooks(this.hookOwners, round, this.deadline);
    } catch (error) {
      // Nest 10 and 11 call no further hook.
      await this.finish();
      await this.letLogLeave();
      this.signals.stop();
      throw error;
    }
    this.turns[hook].end();
    if (hook === 'beforeApplicationShutdown') await this.finish();
  }

  /** Nothing is left to stop by now, so `shutdownTimeout` only has a hook named. */
  async aroundLastHooks(round: HookRound): Promise<void> {
    const deadline = new Deadline();
    deadline.begin(Math.max(0, this.endsAt - performance.now()));
    try {
      await watchHooks(this.hookOwners, round, deadline);
    } finally {
      const { intake, timeouts } = this.operations.runner;
      await intake.workInFlight.close(
        timeouts.perPhase,
        this.deadline.signal.aborted ? this.deadline.signal : deadline.signal,
      );
      deadline.end();
      await this.letLogLeave();
    }
  }

  /** Runs all that is left, and waits for no more hooks. */
  finish(): Promise<void> {
    Object.values(this.turns).forEach((turn) => turn.end());
    return (this.finished ??= this.close().then(() => this.operations.dispose()));
  }

  /** Throws, once, what an overriding `onClose()` has thrown. */
  rethrow(): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure) throw failure.error;
  }

  private async letLogLeave(): Promise<void> {
    if (this.signals.receivedByNest) await letUrgentLinesLeave();
  }

  private close(): Promise<void> {
    return (this.closed ??= this.operations
      .closeApp(this.turns, () => this.processor.onClose(this.signal))
      .catch((error: unknown) => void (this.failure = { error })));
  }
}
