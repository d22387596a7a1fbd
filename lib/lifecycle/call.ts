import { isStream } from '../common/instance-inspection.js';
import { Deferred, isThenable } from '../common/promises.js';
import type { LifecycleContext, LifecycleReason } from './lifecycle.decorators.js';

export type Outcome =
  { readonly failed: false } | { readonly failed: true; readonly error: unknown };

const SUCCESS: Outcome = { failed: false };

export interface CallContext {
  readonly reason: LifecycleReason;
  readonly phase: number;
  readonly processSignal?: string;
}

/** One call of a component's `start` or `stop`. Nothing here throws or rejects. */
export class Call {
  readonly calledAt: number = Date.now();
  outcome?: Outcome;
  /** Why the call's signal has aborted, if it has. */
  aborted?: Error;
  /** True once nobody waits for the call any more. */
  isGivenUp: boolean = false;
  /** What the method returned, while that has not settled. */
  result?: unknown;
  /** The milliseconds from the call until its result settled. */
  duration?: number;
  readonly began: number = performance.now();
  private readonly controller = new AbortController();
  private waiters?: Deferred;
  private ending?: Deferred;

  constructor(
    readonly action: 'start' | 'stop',
    readonly context: CallContext,
    /** How many calls the app had made before this one. */
    readonly serial: number,
  ) {}

  get elapsed(): number {
    return performance.now() - this.began;
  }

  /** True while the call has neither settled nor been given up. */
  get isAwaited(): boolean {
    return !this.outcome && !this.isGivenUp;
  }

  /** Resolves when the call settles or is given up. It is `undefined` if that has happened already. */
  get pending(): Promise<void> | undefined {
    return this.isAwaited ? (this.waiters ??= new Deferred()).promise : undefined;
  }

  /**
   * For a call that was given up and is still running: resolves when the call settles. Otherwise it is
   * `undefined`.
   */
  get overdue(): Promise<void> | undefined {
    return this.isGivenUp && !this.outcome ? (this.ending ??= new Deferred()).promise : undefined;
  }

  /** A synchronous method settles before this returns, so its dependents follow it at once. */
  make(
    method: (context: LifecycleContext) => unknown,
    onSettled: (outcome: Outcome) => void,
  ): void {
    const settle = (outcome: Outcome): void => {
      this.outcome = outcome;
      this.result = undefined;
      this.duration = this.elapsed;
      this.waiters?.resolve();
      this.ending?.resolve();
      onSettled(outcome);
    };
    const succeed = (): void => settle(SUCCESS);
    const fail = (error: unknown): void => settle({ failed: true, error });
    const { reason, processSignal } = this.context;
    try {
      const result = (this.result = method({
        signal: this.controller.signal,
        reason,
        processSignal,
      }));
      if (isThenable(result)) return void Promise.resolve(result).then(succeed, fail);
      // We stay subscribed when the call is given up. Otherwise a start that succeeds late would never be
      // stopped.
      if (isStream(result)) return void result.subscribe({ complete: succeed, error: fail });
    } catch (error) {
      return fail(error);
    }
    succeed();
  }

  abort(reason: Error): void {
    this.aborted ??= reason;
    this.controller.abort(reason);
  }

  giveUp(reason: Error): void {
    this.isGivenUp = true;
    this.waiters?.resolve();
    this.abort(reason);
  }
}

/** An Observable counts until it completes, or until the signal has it unsubscribed. */
export function awaited(result: unknown, signal?: AbortSignal): unknown {
  if (!isStream(result)) return result;
  return new Promise<void>((resolve, reject) => {
    const subscription = result.subscribe({ error: reject });
    const unsubscribe = (): void => subscription.unsubscribe();
    signal?.addEventListener('abort', unsubscribe);
    subscription.add(() => {
      signal?.removeEventListener('abort', unsubscribe);
      resolve();
    });
  });
}
