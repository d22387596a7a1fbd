import { onceOnProcess } from '../common/process-events.js';
import type { AppState } from './app-state.js';

/** npm and the terminal both pass one Ctrl-C on. */
const ECHO_TIME = 1000;

/** Notes signals, and leaves the process to react to them as it would have. */
export class SignalWatch {
  private readonly watched = new Map<string, () => void>();
  private readonly handledByNest = new Set<string>();
  private first?: string;
  private firstInterruptAt?: number;

  constructor(private readonly state: AppState) {}

  /** The first signal to end that the process has received. */
  get received(): string | undefined {
    return this.first;
  }

  /** The signal that Nest will give to the hooks after `onModuleDestroy`. */
  get receivedByNest(): string | undefined {
    return this.handledByNest.has(this.first as string) ? this.first : undefined;
  }

  /** The signal for which someone has probably called `close()` without saying so. */
  get causeOfClose(): string | undefined {
    return this.first === 'SIGINT' ? this.first : this.receivedByNest;
  }

  /** Whether Nest or the app itself reacts to a signal to end. */
  get isAnyHandled(): boolean {
    const hasOthers = (signal: string): boolean =>
      process.listenerCount(signal) > Number(this.watched.has(signal));
    return this.handledByNest.size > 0 || ['SIGTERM', 'SIGINT'].some(hasOthers);
  }

  watch(signal: string): void {
    if (!this.watched.has(signal)) this.listen(signal);
  }

  watchBesideNest(signals: readonly string[]): void {
    for (const signal of signals) {
      this.handledByNest.add(signal);
      this.watch(signal);
    }
  }

  /** An app may handle the signals itself, and call `close()`. */
  watchBesideApp(): void {
    for (const signal of ['SIGTERM', 'SIGINT']) {
      if (process.listenerCount(signal) > 0) this.watch(signal);
    }
  }

  /** The app is still open, so the signals that it has handled so far were not requests to end. */
  stopWatchingApp(): void {
    if (!this.receivedByNest) this.forget();
    for (const signal of this.watched.keys()) {
      if (!this.handledByNest.has(signal)) this.unwatch(signal);
    }
  }

  /** If the app itself handles SIGINT, it may be closing for one that nobody here has seen. */
  watchForSecondInterrupt(signal: string | undefined): void {
    if (this.watched.has('SIGINT') || process.listenerCount('SIGINT') === 0) return;
    if ((signal ?? this.first ?? 'SIGINT') === 'SIGINT') this.firstInterruptAt = performance.now();
    this.watch('SIGINT');
  }

  /** Has to come before Nest raises the signal again, to end the process. */
  stop(): void {
    for (const signal of this.watched.keys()) this.unwatch(signal);
  }

  forget(): void {
    this.first = this.firstInterruptAt = undefined;
  }

  private unwatch(signal: string): void {
    this.watched.get(signal)?.();
    this.watched.delete(signal);
  }

  /** Our listener is off the list while the others are called, since some of them count the listeners. */
  private listen(signal: string): void {
    const hear = (): void => {
      // Any listener turns off Node's default of ending the process, so a lone one raises it again.
      if (process.listenerCount(signal) === 0) return void process.kill(process.pid, signal);
      this.note(signal);
      void Promise.resolve().then(() => this.watched.has(signal) && this.listen(signal));
    };
    this.watched.set(signal, onceOnProcess(signal, hear));
  }

  private hurry(): void {
    if (this.state.isClosing) this.state.deadline.expire('Ctrl-C was pressed again');
  }

  private note(signal: string): void {
    this.first ??= signal;
    if (signal !== 'SIGINT') return;
    this.firstInterruptAt ??= performance.now();
    if (performance.now() - this.firstInterruptAt > ECHO_TIME) this.hurry();
  }
}
