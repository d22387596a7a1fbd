import { urgent } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import {
  label,
  showDuration,
  showError,
  showStack,
  summarize,
  textIn,
  tokenName,
} from '../common/text.js';
import type { BackgroundMethod } from './background.decorator.js';
import { awaited } from './call.js';
import type { ComponentDefinition } from './component-definition.js';
import type { LifecycleContext, LifecycleReason } from './lifecycle.decorators.js';
import { retry } from './retry.js';

const BACK_OFF = { first: 1000, longest: 30_000, healthyTime: 60_000 };

/** The `@Background()` methods of one component, from one start to its stop. */
export class BackgroundLoops {
  private readonly stopping = new AbortController();
  private readonly running = new Map<BackgroundMethod, Promise<void>>();
  private readonly failures = new Map<BackgroundMethod, unknown>();
  private unlaunched: readonly BackgroundMethod[];

  constructor(private readonly definition: ComponentDefinition) {
    this.unlaunched = definition.background ?? [];
  }

  /** Set once a method has thrown that is not restarted. */
  get failure(): { readonly error: unknown } | undefined {
    return this.failures.size > 0 ? { error: [...this.failures.values()][0] } : undefined;
  }

  /** Calls the methods that have not run yet, or have failed. */
  launch(reason: LifecycleReason): void {
    const due = [...this.unlaunched, ...this.failures.keys()];
    this.unlaunched = [];
    this.failures.clear();
    for (const method of due) {
      const run = this.keepRunning(method, { signal: this.stopping.signal, reason });
      this.running.set(
        method,
        run.finally(() => this.running.delete(method)),
      );
    }
  }

  /** Aborts the methods, and calls `stop` when they have returned, or at once when the time is up. */
  endBefore(stop: () => unknown, timeUp: AbortSignal): Promise<unknown> {
    this.stopping.abort();
    return new Promise((resolve) => {
      const proceed = (): void => {
        timeUp.removeEventListener('abort', giveUp);
        resolve(new Promise((settle) => settle(awaited(stop()))));
      };
      const giveUp = (): void => {
        this.reportUnfinished();
        proceed();
      };
      if (timeUp.aborted) return proceed();
      timeUp.addEventListener('abort', giveUp);
      void Promise.all(this.running.values()).then(() => timeUp.aborted || proceed());
    });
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
        if (!isAbortError(error)) this.report(method, error, 'It was stopping');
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

  private report(method: BackgroundMethod, error: unknown, outcome: string): void {
    urgent.error(
      `The background method ${this.nameOf(method)} failed: ${showError(error)}. ${outcome}`,
      showStack(error),
    );
  }

  private reportUnfinished(): void {
    const names = summarize(Array.from(this.running.keys(), (method) => this.nameOf(method)));
    if (names) {
      urgent.warn(
        `Timed out waiting for ${names} to return. A background method has to heed its signal.`,
      );
    }
  }

  private nameOf({ key }: BackgroundMethod): string {
    const { name, module } = this.definition;
    return label({ name: `${name}.${tokenName(key)}()`, module });
  }
}

function isAbortError(error: unknown): boolean {
  try {
    return [error, (error as Error).cause].some((each) => textIn(each, 'name') === 'AbortError');
  } catch {
    return false;
  }
}
