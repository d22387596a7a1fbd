import type { ErrorSource } from '../app/process-owner.js';
import { showError, showStack } from '../common/error-text.js';
import { logEnding } from '../common/logger.js';
import { showDuration } from '../common/text.js';
import { wait } from '../common/wait.js';
import { CallCounter, endOf } from '../entrances/call-counter.js';
import type { RunApplicationOptions } from './run-options.js';

/** The longest wait for `beforeExit`, and for the promises of `onError`. */
export const CALLBACK_TIME = 10_000;

/** Calls `onError` and `beforeExit` of `runApplication()`. Whatever they do, the exit code stays the same. */
export class ExitCallbacks {
  private readonly reports = new CallCounter();
  /** The error of a hook reaches the library twice on Nest 10 and 11: from the hook, and from `close()`. */
  private readonly hookErrors = new Set<unknown>();
  private hasCalledBeforeExit = false;

  constructor(private readonly options: Pick<RunApplicationOptions, 'onError' | 'beforeExit'>) {}

  get hasOnError(): boolean {
    return this.options.onError !== undefined;
  }

  reportError(error: unknown, source: ErrorSource): void {
    const { onError } = this.options;
    if (!onError || this.hookErrors.has(error)) return;
    if (source === 'hook') this.hookErrors.add(error);
    void this.reports.begin().endAfter(callSafely('onError', () => onError(error, { source })));
  }

  /** An app that has closed reports no more errors. */
  forgetHookErrors(): void {
    this.hookErrors.clear();
  }

  /** Calls `beforeExit`, once. It is called at once, since the process may be exiting already. */
  callBeforeExit(exitCode: number | undefined): Promise<void> | undefined {
    const { beforeExit } = this.options;
    if (!beforeExit || this.hasCalledBeforeExit) return undefined;
    this.hasCalledBeforeExit = true;
    return callSafely('beforeExit', () => beforeExit({ exitCode }));
  }

  /** Waits for that call and for the reports of errors. */
  async finish(
    called: Promise<void> | undefined,
    timeLeft: number,
    signal: AbortSignal,
  ): Promise<void> {
    if (!called && this.reports.running === 0) return;
    const timeout = Math.min(CALLBACK_TIME, timeLeft);
    if (await wait(Promise.all([called, endOf(this.reports.seal())]), { timeout, signal })) return;
    logEnding(
      'warn',
      `Not waiting any longer for ${this.reports.running > 0 ? 'onError' : 'beforeExit'} of runApplication(), after ${showDuration(timeout)}`,
    );
  }
}

async function callSafely(name: string, call: () => unknown): Promise<void> {
  try {
    await call();
  } catch (error) {
    logEnding(
      'error',
      `${name} of runApplication() has failed: ${showError(error)}`,
      showStack(error),
    );
  }
}
