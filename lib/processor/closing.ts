import { Deferred } from '../common/deferred.js';
import { type CancelTimer, startTimer } from '../common/timer.js';

/** One shutdown. It exists before it begins, so that earlier operations can watch for it. */
export class Closing {
  /** Set once its stops have been asked for. */
  done?: Promise<void>;
  processSignal?: string;
  private readonly timeUp = new AbortController();
  private readonly beginning = new Deferred();
  private cancelDeadline?: CancelTimer;

  get hasBegun(): boolean {
    return this.cancelDeadline !== undefined;
  }

  get begun(): Promise<void> {
    return this.beginning.promise;
  }

  /** Aborts when `shutdownTimeout` is up. */
  get deadline(): AbortSignal {
    return this.timeUp.signal;
  }

  begin(shutdownTimeout: number): void {
    this.cancelDeadline ??= startTimer(shutdownTimeout, () => this.timeUp.abort(), { unref: true });
    this.beginning.resolve();
  }

  end(): void {
    this.cancelDeadline?.();
  }
}
