import type { ShutdownRequest } from '../app/app-state.js';
import { closeApps } from '../app/close-apps.js';
import { exitProcess, hasForeignExit, watchForForeignExit } from '../app/foreign-exit.js';
import { DEFAULT_DEADLINE } from '../app/shutdown.js';
import { logEnding } from '../common/logger.js';
import { Deferred } from '../common/promises.js';
import { summarize } from '../common/text.js';
import { cancelRealTimer, nextTurn, startRealTimer } from '../common/timers.js';
import { CALLBACK_TIME, type ExitCallbacks } from './exit-callbacks.js';
import { awaitIdle, endWithSignal, forceExit, LINGER_TIME, whatKeepsAlive } from './exit.js';
import type { OwnedApps } from './owned-apps.js';

/** Why a process ends, and how it is to end if nothing is lost on the way. */
export interface EndRequest extends ShutdownRequest {
  /** An exit code, or a signal that is raised again. */
  readonly outcome: number | string;
  readonly why?: string;
}

/** The end of a process under `runApplication()`, from top to bottom: the shutdown of its apps, and one exit. */
export class Ending {
  private readonly failures = new Set<string>();
  private readonly hurry = new AbortController();
  /** Resolves when no other listener is running a shutdown of its own any more. */
  private otherShutdown?: Deferred;
  private lingerTime = LINGER_TIME;
  private deadlineAt = Infinity;
  /** Only for crashes that repeat, in a shutdown that has no deadline. */
  private crashDeadlineAt = Infinity;
  private hasCrashed = false;
  private lastLine?: string;

  constructor(
    readonly request: EndRequest,
    private readonly apps: OwnedApps,
    private readonly callbacks: ExitCallbacks,
  ) {}

  /** Until the first deadline of an app. */
  get timeLeft(): number {
    if (this.hurry.signal.aborted) return 0;
    return Math.max(0, Math.min(this.apps.timeLeft, this.deadlineAt - performance.now()));
  }

  async run(): Promise<void> {
    const { apps, callbacks, request } = this;
    // After `await app.close()`, the app's own listener goes on before we do, and may exit.
    const endWatch = watchForForeignExit(() => apps.all.some(({ isClosed }) => !isClosed));
    process.on('exit', () => this.onExit());
    apps.beginShutdown(request);
    // An app that Nest has not finished building has no deadline of its own.
    const isSignalToRunningApp = request.cause === 'signal' && typeof request.outcome === 'number';
    const mayWaitForEver = isSignalToRunningApp || apps.all.some(({ hasDeadline }) => hasDeadline);
    if (!mayWaitForEver) this.deadlineAt = performance.now() + DEFAULT_DEADLINE;

    // A handler that has asked for this goes on first, and Node sees that there is more to run.
    await nextTurn();
    await closeApps(apps.all);
    endWatch();
    const called = callbacks.callBeforeExit(this.signalToRaise ? undefined : this.exitCode);
    await callbacks.finish(called, this.timeLeft, this.hurry.signal);

    const isIdle =
      (await this.waitForOtherShutdown()) || (!this.signalToRaise && (await this.linger()));
    const signal = this.signalToRaise;
    this.sayWhy(signal ? `Ending by ${signal}` : `Exiting with code ${this.exitCode}`);
    if (signal) await endWithSignal(signal, this.timeLeft);
    else if (isIdle) process.exitCode = this.exitCode;
    else await forceExit(this.exitCode, this.timeLeft);
  }

  /** Takes the count of the other listeners at each signal. One that is done removes itself, and raises the signal again. */
  noteOtherListeners(count: number): void {
    if (count > 0) return void (this.otherShutdown ??= new Deferred());
    this.otherShutdown?.resolve();
    this.otherShutdown = undefined;
  }

  /** Another listener has heard of an error, and may be sending it somewhere, as Sentry does. */
  lingerForReports(): void {
    this.lingerTime = CALLBACK_TIME;
  }

  noteFailure(summary: string): void {
    this.failures.add(summary);
  }

  /** A loop that throws from `process.nextTick()` never lets a timer fire, so each crash looks at the clock. */
  noteCrash(): void {
    const isFirst = !this.hasCrashed;
    this.hasCrashed = true;
    this.noteFailure('there was an uncaught exception');
    if (isFirst && this.timeLeft === Infinity) {
      this.crashDeadlineAt = performance.now() + DEFAULT_DEADLINE;
    }
    if (isFirst || (this.timeLeft > 0 && performance.now() < this.crashDeadlineAt)) return;
    this.noteFailure('the crashes went on past the deadline');
    this.sayWhy(`Exiting with code ${this.exitCode}`);
    exitProcess(this.exitCode);
  }

  onSecondInterrupt(): void {
    this.hurry.abort();
  }

  private get reasons(): string {
    const losses = [...this.failures, ...this.apps.losses];
    return [this.request.why, summarize(losses)].filter(Boolean).join('. Also, ');
  }

  /** A code that the app has asked for or has set is kept. Otherwise a failure or a loss turns 0 into 1. */
  private get exitCode(): number {
    const { cause, outcome } = this.request;
    const requested = cause === 'request' ? Number(outcome) : 0;
    return (
      requested || Number(process.exitCode ?? 0) || (cause === 'failure' || this.reasons ? 1 : 0)
    );
  }

  private get signalToRaise(): string | undefined {
    const { outcome, signal } = this.request;
    if (this.hasCrashed || Number(process.exitCode ?? 0) !== 0) return undefined;
    // Without an app, nothing can have been drained.
    return typeof outcome === 'string' ? outcome : this.apps.hasHadAny ? undefined : signal;
  }

  /** As on plain Nest, the process then ends when nothing keeps it alive. Resolves to whether that has happened. */
  private async waitForOtherShutdown(): Promise<boolean> {
    if (!this.otherShutdown) return false;
    const over = new AbortController();
    const end = (): void => over.abort();
    void this.otherShutdown.promise.then(end);
    this.hurry.signal.addEventListener('abort', end);
    const report = (): void =>
      logEnding(
        'warn',
        `The shutdown is over, but ${this.request.signal} has another listener, which may have a shutdown of its own. Waiting while the process is kept alive by ${whatKeepsAlive()}. To limit the wait, set shutdownTimeout.`,
      );
    const first = startRealTimer(LINGER_TIME, report).unref();
    const limit = { timeout: this.timeLeft, signal: over.signal, onSlow: report, every: 30_000 };
    const isIdle = await awaitIdle(limit).finally(() => cancelRealTimer(first));
    if (isIdle || !this.otherShutdown) return isIdle;
    this.noteFailure(`the deadline came while the process was kept alive by ${whatKeepsAlive()}`);
    this.hurry.abort();
    return false;
  }

  /** Lets the process end by itself, so that all output is written. Resolves to whether it can. */
  private async linger(): Promise<boolean> {
    const timeout = Math.min(this.lingerTime, this.timeLeft);
    if (timeout === 0) return false;
    if (await awaitIdle({ timeout, signal: this.hurry.signal })) return true;
    logEnding(
      'warn',
      `The shutdown is over, but the process is still kept alive by ${whatKeepsAlive()}. Exiting. To end sooner, close that in a stop() or a hook.`,
    );
    return false;
  }

  /** The last line of the log. It comes again only if it has changed. */
  private sayWhy(how: string): void {
    const { reasons } = this;
    const line = `${how}: ${reasons}`;
    if (reasons && line !== this.lastLine) logEnding('error', (this.lastLine = line));
  }

  /** Whoever ends the process, and however late a failure comes, the code shows it. */
  private onExit(): void {
    if (hasForeignExit()) process.exitCode = this.exitCode || 1;
    else if (!this.signalToRaise) process.exitCode = this.exitCode;
    void this.callbacks.callBeforeExit(Number(process.exitCode ?? 0));
    if (!hasForeignExit() && !this.lastLine) this.sayWhy(`Exiting with code ${this.exitCode}`);
  }
}
