import { SECOND_INTERRUPT } from '../lifecycle/shutdown-timeouts.js';
import type { App } from './app.js';
import type { ClosableApp } from './close-apps.js';
import { ProcessSignal, type SignalSubscriber } from './process-signals.js';

/** npm and the terminal both pass on the same Ctrl-C. A second SIGINT within this time is that echo. */
export const ECHO_TIME = 1000;
const ENDING_SIGNALS = ['SIGTERM', 'SIGINT'];

/** What one app knows of the signals of its process. */
export class SignalWatch implements SignalSubscriber {
  private readonly watched = new Set<string>();
  private readonly handledByNest = new Set<string>();
  private first?: string;
  private firstInterruptAt?: number;

  constructor(private readonly app: App) {}

  /** The first signal that has asked the process to end. */
  get received(): string | undefined {
    return this.first;
  }

  /** The signal that Nest will give to the hooks after `onModuleDestroy`. */
  get receivedByNest(): string | undefined {
    return this.handledByNest.has(this.first as string) ? this.first : undefined;
  }

  /**
   * The signal that has probably caused a `close()` which was given none. It matters because a Ctrl-C
   * gets no delay.
   */
  get causeOfClose(): string | undefined {
    return this.first === 'SIGINT' ? this.first : this.receivedByNest;
  }

  /**
   * The app to close if nobody else listens. It is set from the end of the boot until the close, unless
   * `runApplication()` handles the signals.
   */
  get appToClose(): ClosableApp | undefined {
    const { state, closer } = this.app;
    return state.stage === 'serving' && !state.isClosing && !state.owner ? closer : undefined;
  }

  note(signal: string): void {
    const { state } = this.app;
    // An app that goes on serving has not taken its last signal as a request to end.
    if (state.stage === 'serving' && !state.isClosing && !this.receivedByNest) this.forget();
    this.first ??= signal;
    if (signal !== 'SIGINT') return;
    this.firstInterruptAt ??= performance.now();
    if (performance.now() - this.firstInterruptAt > ECHO_TIME && state.isClosing) {
      state.deadline.expire(SECOND_INTERRUPT);
    }
  }

  watchBesideNest(signals: readonly string[]): void {
    for (const signal of signals) {
      this.handledByNest.add(signal);
      this.watch(signal);
    }
  }

  /** An app may handle the signals itself, and call `close()` during the boot. */
  watchDuringBoot(): void {
    for (const signal of ENDING_SIGNALS) {
      if (ProcessSignal.of(signal).otherListeners > 0) this.watch(signal);
    }
  }

  /** The app is still open, so the signals that it has handled so far were not requests to end. */
  onBootEnded(): void {
    const { stage, owner } = this.app.state;
    if (!this.receivedByNest) this.forget();
    for (const signal of ENDING_SIGNALS) {
      if (stage === 'serving' && !owner) this.watch(signal);
      else if (!this.handledByNest.has(signal)) this.unwatch(signal);
    }
  }

  /** Takes the signal of the shutdown. Without one, the app may be closing for a Ctrl-C that we have not seen. */
  watchForSecondInterrupt(signal: string | undefined): void {
    if (signal === 'SIGINT') this.firstInterruptAt ??= performance.now();
    if (this.watched.has('SIGINT') || ProcessSignal.of('SIGINT').otherListeners <= 0) return;
    if (!signal && !this.first) this.firstInterruptAt = performance.now();
    this.watch('SIGINT');
  }

  /**
   * Stops listening. Call it before Nest raises the signal again, or that signal would not end the
   * process.
   */
  stop(): void {
    for (const signal of this.watched) this.unwatch(signal);
  }

  forget(): void {
    this.first = this.firstInterruptAt = undefined;
  }

  private watch(signal: string): void {
    this.watched.add(signal);
    ProcessSignal.of(signal).subscribe(this);
  }

  private unwatch(signal: string): void {
    if (this.watched.delete(signal)) ProcessSignal.of(signal).unsubscribe(this);
  }
}
