import { type CancelTimer, startTimer } from '../common/timers.js';

/** Milliseconds after the deadline, in which the remaining stops and the last hooks are still called. */
export const TIME_AFTER_DEADLINE = 400;

/** The moment at which a shutdown stops waiting for anything. */
export class Deadline {
  private readonly timeUp = new AbortController();
  private endsAt?: number;
  private unref = false;
  private cancelTimer?: CancelTimer;

  /** Aborts at the deadline. Its reason is text that says why, such as `shutdownTimeout was up`. */
  get signal(): AbortSignal {
    return this.timeUp.signal;
  }

  get isSet(): boolean {
    return this.endsAt !== undefined;
  }

  get timeLeft(): number {
    if (this.signal.aborted) return 0;
    return Math.max(0, (this.endsAt ?? Infinity) - performance.now());
  }

  /** Only the first call counts. With `unref`, the deadline alone keeps no process alive. */
  set(timeout: number, unref: boolean): void {
    if (this.isSet) return;
    this.unref = unref;
    this.endsAt = performance.now() + timeout;
    this.startTimer(timeout);
  }

  expire(why: string): void {
    this.timeUp.abort(why);
  }

  /** The timer keeps the process alive, so it runs only while the shutdown waits for something. */
  startTimer(timeLeft: number = this.timeLeft): void {
    this.clearTimer();
    this.cancelTimer = startTimer(timeLeft, () => this.expire('shutdownTimeout was up'), {
      unref: this.unref,
    });
  }

  clearTimer(): void {
    this.cancelTimer?.();
  }
}
