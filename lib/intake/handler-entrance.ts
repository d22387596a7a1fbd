import { ignore } from '../common/deferred.js';
import { urgent } from '../common/logger.js';
import { printable, tally } from '../common/text.js';
import { within } from '../common/waiting.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { DrainLimit, Entrance } from './entrance.js';
import type { Intake } from './intake.js';
import { Work } from './work.js';

/** An entrance whose work is the runs of handlers, which it counts and names. */
export abstract class HandlerEntrance implements Entrance {
  readonly providers: Set<AppProvider> = new Set();
  readonly work: Work = new Work();
  /** The `stopping` signal of the shutdown that has closed it. A later start makes a new one. */
  private closedBy?: AbortSignal;

  constructor(
    readonly name: string,
    readonly phase: number,
    protected readonly intake: Intake,
  ) {}

  get isOpen(): boolean {
    return !this.isClosed;
  }

  async drain(limit: DrainLimit): Promise<void> {
    const { signal } = limit;
    const report = (): void => this.reportUnfinished();
    if (signal.aborted) report();
    signal.addEventListener('abort', report);
    try {
      await this.finishWork(limit);
    } finally {
      signal.removeEventListener('abort', report);
    }
  }

  /** Calls `takeNoMore()`, and resolves when all that was begun is done and answered. */
  protected abstract finishWork(limit: DrainLimit): Promise<void>;

  protected get isClosed(): boolean {
    return this.closedBy !== undefined && this.closedBy === this.intake.stopping;
  }

  protected takeNoMore(): void {
    this.closedBy = this.intake.stopping;
  }

  protected takeAgain(): void {
    this.closedBy = undefined;
  }

  /**
   * An HTTP request in flight may call a handler of the same app, or have something to say over a
   * socket. So `close` comes after the last request, or else half way through the time.
   */
  protected afterRequests(
    { signal, timeout }: DrainLimit,
    close: () => Promise<void>,
  ): Promise<void> {
    const http = this.intake.http.draining;
    const closed = http?.hasRequests
      ? within(timeout / 2, http.requestsDone, signal).then(close)
      : close();
    http?.keepSocketsUntil(closed.catch(ignore));
    return closed;
  }

  private reportUnfinished(): void {
    if (this.work.isIdle) return;
    urgent.warn(
      `The drain of ${printable(this.name)} ran out of time. Unfinished: ${tally(this.work.names)}`,
    );
    this.work.giveUp();
  }
}
