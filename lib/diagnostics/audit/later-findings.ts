import { logEnding } from '../../common/logger.js';
import { type Entry, type Findings, showEntries } from './findings.js';

/** Logs what is found after the shutdown has ended. A timer that nothing has cleared must not fill the log. */
export class LaterFindings {
  /** Each with the count that the log has shown. */
  private readonly logged = new Map<Entry, number>();

  constructor(
    findings: Findings,
    private readonly hasCutWorkInFlight: boolean,
  ) {
    findings.onAdded = (entry): void => {
      if (!this.logged.has(entry)) this.log('a problem after the shutdown', [entry]);
    };
  }

  logNewCounts(): void {
    const grown = [...this.logged].filter(([entry, count]) => entry.count > count);
    const entries = grown.map(([entry]) => entry);
    if (entries.length > 0) this.log('more calls after the shutdown', entries);
  }

  private log(heading: string, entries: readonly Entry[]): void {
    entries.forEach((entry) => this.logged.set(entry, entry.count));
    logEnding('warn', `Audit: ${heading}\n${showEntries(entries, this.hasCutWorkInFlight)}`);
  }
}
