import { showError, showStack, textIn } from '../common/error-text.js';
import { urgent } from '../common/logger.js';
import { Deferred, ignore } from '../common/promises.js';
import { label, showDuration, tokenName } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { Gate } from '../entrances/gate.js';
import { type HandlerCounter, RunningCalls } from '../entrances/handler-counter.js';
import type { BackgroundMethod } from './background.decorator.js';
import { awaited } from './call.js';
import type { ComponentDefinition } from './component-definition.js';
import type { LifecycleContext, LifecycleReason } from './lifecycle.decorators.js';
import { retry } from './retry.js';

const BACK_OFF = { first: 1000, longest: 30_000, healthyTime: 60_000 };

/** The `@Background()` methods of one component, from one start until they have returned. */
export class BackgroundLoops {
  private readonly stopping = new AbortController();
  private readonly counters = new Map<BackgroundMethod, HandlerCounter>();
  private readonly running = new Set<Promise<void>>();
  private readonly failures = new Map<BackgroundMethod, unknown>();
  /** What the methods have thrown while they were being stopped. */
  private readonly errorsAtStop: unknown[] = [];
  private unlaunched: readonly BackgroundMethod[];

  constructor(
    private readonly definition: ComponentDefinition,
    private readonly gate: Gate,
  ) {
    this.unlaunched = definition.background ?? [];
    for (const method of this.unlaunched) {
      const name = this.nameOf(method);
      this.counters.set(
        method,
        gate.record.handler({ entrance: BACKGROUND_WORK, name, providers: [] }),
      );
    }
  }

  /** Set once a method has thrown that is not restarted. */
  get failure(): { readonly error: unknown } | undefined {
    return this.failures.size > 0 ? { error: [...this.failures.values()][0] } : undefined;
  }

  get runningCalls(): RunningCalls {
    return new RunningCalls(this.counters.values());
  }

  /** Calls the methods that have not run yet, or have failed. */
  launch(reason: LifecycleReason): void {
    const due = [...this.unlaunched, ...this.failures.keys()];
    this.unlaunched = [];
    this.failures.clear();
    for (const method of due) {
      const context = { signal: this.stopping.signal, reason };
      const counter = this.counters.get(method) as HandlerCounter;
      const loop = counter.run(() => this.keepRunning(method, context));
      this.running.add(loop);
      void loop.then(() => this.running.delete(loop));
    }
  }

  /**
   * Aborts the methods, and calls `stop` when they have returned, or at once when the time is up. The
   * result settles only when the methods have returned too, so no second loop can start beside them.
   */
  async endBefore(stop: () => unknown, timeUp: AbortSignal): Promise<void> {
    this.stopping.abort();
    const returned = Promise.all(this.running);
    const stopped = new Deferred<unknown>();
    const callStop = (): void =>
      stopped.resolve(new Promise((resolve) => resolve(awaited(stop()))));
    if (await wait(returned, { signal: timeUp, onGiveUp: callStop })) callStop();
    await Promise.allSettled([stopped.promise, returned]);
    await stopped.promise;
    if (this.errorsAtStop.length > 0) throw this.errorsAtStop[0];
  }

  private async keepRunning(method: BackgroundMethod, context: LifecycleContext): Promise<void> {
    const { signal } = context;
    const instance = this.definition.instance as Record<
      PropertyKey,
      (context: LifecycleContext) => unknown
    >;
    const attempt = (): unknown => awaited(instance[method.key](context), signal);
    await retry(attempt, BACK_OFF, signal, (error, due) => {
      if (signal.aborted) {
        if (!isAbortError(error)) this.noteErrorAtStop(method, error);
        throw error;
      }
      if (!method.restart) {
        this.failures.set(method, error);
        this.report(method, error, 'It has restart: false, so the app is not ready any more');
        throw error;
      }
      this.report(method, error, `It runs again in ${showDuration(due)}`);
      return due;
    }).catch(ignore);
  }

  /** The first error that a method throws while it is being stopped fails the stop, which logs the error. */
  private noteErrorAtStop(method: BackgroundMethod, error: unknown): void {
    if (this.errorsAtStop.push(error) > 1) this.report(method, error, 'It was stopping');
  }

  private report(method: BackgroundMethod, error: unknown, outcome: string): void {
    urgent.error(
      `The background method ${this.nameOf(method)} failed: ${showError(error)}. ${outcome}`,
      showStack(error),
    );
    this.gate.state.reportError(error, 'background');
  }

  private nameOf({ key }: BackgroundMethod): string {
    const { name, module } = this.definition;
    return label({ name: `${name}.${tokenName(key)}()`, module });
  }
}

export const BACKGROUND_WORK = '@Background()';

function isAbortError(error: unknown): boolean {
  try {
    return [error, (error as Error).cause].some((each) => textIn(each, 'name') === 'AbortError');
  } catch {
    return false;
  }
}
