import type { AppState } from '../app/app-state.js';
import { logger, urgent } from '../common/logger.js';
import { quote, showDuration, tally } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Cohort } from './cohort.js';
import { type Run, Runs } from './runs.js';

/**
 * Work that comes from inside the app. It is never refused, and a shutdown waits for it.
 * The client of a run is the provider whose listener it is, where that is known.
 */
export class WorkInFlight extends Runs {
  /** The names of the packages' ways in that feed it. */
  readonly sources: Set<string> = new Set();
  readonly losses: Map<string, string> = new Map();

  private cohort?: Cohort;

  constructor(private readonly state: AppState) {
    super();
  }

  get listeners(): AppProvider[] {
    return this.clients as AppProvider[];
  }

  track(name: string, settled: Promise<unknown>): void {
    this.cohort?.adoptWhatWasMade();
    if (this.state.stage !== 'closed') return void this.count(name, () => settled);
    urgent.warn(
      `ApplicationLifetime.track() got ${quote(name)} after the app had closed, so nothing waits for it. Begin that work earlier, or await it.`,
    );
  }

  async waitFor(timeout: number): Promise<void> {
    // A source may hold work that is due and has not begun, such as an event for an async listener.
    if (this.isIdle && this.sources.size === 0) return;
    const began = performance.now();
    const waited = (): string => showDuration(performance.now() - began);
    const names = tally(this.names);
    const over = new AbortController();
    const { runs } = (this.cohort = new Cohort(this.of(undefined)));
    await wait(this.cohort.finish(over.signal), {
      timeout,
      signal: this.state.deadline.signal,
      onSlow: () =>
        urgent.warn(`Still waiting after ${waited()} for work in flight: ${tally(runs.names)}`),
    });
    over.abort();
    this.cohort = undefined;

    if (!runs.isIdle) return this.abandon(runs.clients as Run[], ` after ${waited()}`);
    if (names) logger.log(`Finished work in flight in ${waited()}: ${names}`);
    if (this.isIdle) return;
    logger.log(
      `Not waiting for work that a timer or another source keeps beginning: ${tally(this.names)}`,
    );
  }

  /** Names those of the runs that have not ended, and waits for them no more. */
  abandon(runs: readonly Run[], after: string = ''): void {
    const unfinished = runs.filter((run) => this.includes(run));
    if (unfinished.length === 0) return;
    const names = tally(unfinished.map(({ name }) => name));
    urgent.warn(`Timed out${after} waiting for work in flight: ${names}`);
    this.losses.set(names, `work in flight was cut: ${names}`);
    unfinished.forEach((run) => this.end(run));
  }

  protected override perform<T>(run: Run, call: () => T): T {
    return this.cohort ? this.cohort.follow(run, call) : call();
  }
}
