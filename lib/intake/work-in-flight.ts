import { logger, urgent } from '../common/logger.js';
import { quote, showDuration, tally } from '../common/text.js';
import { reportProgress } from '../common/timer.js';
import { within } from '../common/waiting.js';
import { Work } from './work.js';

/** Work that comes from inside the app. It is never refused, and a shutdown waits for it. */
export class WorkInFlight extends Work {
  /** The names of the packages' ways in that feed it. */
  readonly sources: Set<string> = new Set();

  private isOver = false;

  track(name: string, settled: Promise<unknown>): void {
    if (!this.isOver) return void this.run(name, () => settled);
    urgent.warn(
      `ApplicationLifetime.track() got ${quote(name)} after the app had closed, so nothing waits for it. Begin that work earlier, or await it.`,
    );
  }

  /** The app's last wait: for what its last stops and hooks have set off. */
  async close(timeout: number, deadline: AbortSignal): Promise<void> {
    if (!this.isIdle) await this.waitFor(timeout, deadline);
    this.isOver = true;
  }

  reopen(): void {
    this.isOver = false;
  }

  async waitFor(timeout: number, deadline: AbortSignal): Promise<void> {
    // A source may hold work that is due and has not begun, such as an event for an async listener.
    if (this.isIdle && this.sources.size === 0) return;
    const began = performance.now();
    const waited = (): string => showDuration(performance.now() - began);
    const names = tally(this.names);
    const stopReports = reportProgress(() =>
      urgent.warn(`Still waiting after ${waited()} for work in flight: ${tally(this.names)}`),
    );
    const over = new AbortController();
    await within(timeout, this.finish(over.signal), deadline);
    over.abort();
    stopReports();

    if (!this.isIdle) {
      urgent.warn(`Timed out after ${waited()} waiting for work in flight: ${tally(this.names)}`);
      this.giveUp();
    } else if (names) logger.log(`Finished work in flight in ${waited()}: ${names}`);
  }
}
