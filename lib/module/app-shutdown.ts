import { HookTurn, type HookTurns } from '../processor/hook-turn.js';
import type { LifecycleProcessor } from '../processor/lifecycle-processor.js';
import type { Operations } from '../processor/operations.js';

/** Keeps the processor's shutdown in step with Nest's. Every step can be repeated to no effect. */
export class AppShutdown {
  private readonly turns: HookTurns = {
    onModuleDestroy: new HookTurn(),
    beforeApplicationShutdown: new HookTurn(),
  };
  private closed?: Promise<void>;
  private finished?: Promise<void>;
  private failure?: { readonly error: unknown };

  constructor(
    private readonly processor: LifecycleProcessor,
    private readonly operations: Operations,
  ) {
    operations.terminate();
  }

  get isOver(): boolean {
    return this.finished !== undefined;
  }

  /** Runs the shutdown up to the place of a hook. An overriding `onClose()` may never get there. */
  async runUpTo(hook: keyof HookTurns, signal: string | undefined): Promise<void> {
    const { stopOn } = this.operations.runner.settings;
    if (hook === 'onModuleDestroy' && stopOn !== 'onModuleDestroy') return;
    await Promise.race([this.close(signal), this.turns[hook].reached]);
  }

  async around(
    hook: keyof HookTurns,
    signal: string | undefined,
    callHooks: () => Promise<void>,
  ): Promise<void> {
    await this.runUpTo(hook, signal);
    if (!this.isOver) this.operations.learnSignal(signal);
    await callHooks();
    this.turns[hook].end();
    if (hook === 'beforeApplicationShutdown') await this.finish(signal);
  }

  /** Runs all that is left, and waits for no more hooks. */
  finish(signal: string | undefined): Promise<void> {
    Object.values(this.turns).forEach((turn) => turn.end());
    return (this.finished ??= this.close(signal).then(() => this.operations.dispose()));
  }

  /** Throws, once, what an overriding `onClose()` has thrown. */
  rethrow(): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure) throw failure.error;
  }

  private close(signal: string | undefined): Promise<void> {
    return (this.closed ??= this.operations
      .closeApp(this.turns, () => this.processor.onClose(signal))
      .catch((error: unknown) => void (this.failure = { error })));
  }
}
