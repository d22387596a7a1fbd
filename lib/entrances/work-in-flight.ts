import { logger, urgent } from '../common/logger.js';
import { quote, showDuration, tally } from '../common/text.js';
import type { Shutdown } from '../run/shutdown.js';
import { wait } from '../run/wait.js';
import { Runs } from './runs.js';

/** Work that comes from inside the app. It is never refused, and a shutdown waits for it. */
export class WorkInFlight extends Runs {
  /** The names of the packages' ways in that feed it. */
  readonly sources: Set<string> = new Set();
  /** Set after the app's last wait. */
  isOver: boolean = false;

  track(name: string, settled: Promise<unknown>): void {
    if (!this.isOver) return void this.count(name, () => settled);
    urgent.warn(
      `ApplicationLifetime.track() got ${quote(name)} after the app had closed, so nothing waits for it. Begin that work earlier, or await it.`,
    );
  }

  async waitFor(timeout: number, { deadline }: Shutdown): Promise<void> {
    // A source may hold work that is due and has not begun, such as an event for an async listener.
    if (this.isIdle && this.sources.size === 0) return;
    const began = performance.now();
    const waited = (): string => showDuration(performance.now() - began);
    const names = tally(this.names);
    const over = new AbortController();
    await wait(this.finish(over.signal), {
      timeout,
      signal: deadline,
      onSlow: () =>
        urgent.warn(`Still waiting after ${waited()} for work in flight: ${tally(this.names)}`),
    });
    over.abort();

    if (!this.isIdle) {
      urgent.warn(`Timed out after ${waited()} waiting for work in flight: ${tally(this.names)}`);
      this.giveUp();
    } else if (names) logger.log(`Finished work in flight in ${waited()}: ${names}`);
  }
}
