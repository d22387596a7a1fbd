import { Deferred } from '../common/deferred.js';
import { LazyAbort } from '../common/lazy-abort.js';
import { type CancelTimer, startTimer } from '../common/timer.js';

/** The time of one shutdown. It exists beforehand, so that it also cuts earlier operations short. */
export class Deadline {
  private readonly controller = new LazyAbort();
  private readonly beginning = new Deferred();
  private cancelTimer?: CancelTimer;

  /** Aborts when all waiting has to end. Its reason is text that says why. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  get begun(): Promise<void> {
    return this.beginning.promise;
  }

  begin(shutdownTimeout: number): void {
    this.cancelTimer ??= startTimer(shutdownTimeout, () => this.expire('shutdownTimeout was up'));
    this.beginning.resolve();
  }

  expire(why: string): void {
    this.controller.abort(why);
  }

  end(): void {
    this.cancelTimer?.();
  }
}
