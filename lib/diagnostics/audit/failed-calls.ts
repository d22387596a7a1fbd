import { summarize } from '../../common/text.js';
import { countOf, type Findings } from './findings.js';
import type { MethodCall } from './scope.js';
import { isCloser, type WatchedMethod } from './watched-provider.js';

/**
 * Counts the calls that fail while hooks and stops close things. A hook may wait for a job whose database another
 * hook has closed. That looks the same as a job with an error of its own, so it is named and is no finding.
 */
export class FailedCalls {
  /** By the method, and then by the method that has started it. */
  private readonly counts = new Map<WatchedMethod, Map<WatchedMethod | undefined, number>>();

  note({ method, startedBy }: MethodCall): void {
    const byStarter = this.counts.get(method) ?? new Map<WatchedMethod | undefined, number>();
    this.counts.set(method, byStarter.set(startedBy, (byStarter.get(startedBy) ?? 0) + 1));
  }

  /** A sentence with the outermost ones, without the findings and the work of the hooks themselves. Empty if there are none. */
  describe(findings: Findings): string {
    const reported = new Map<WatchedMethod, number>();
    for (const { method, count } of findings.all) {
      reported.set(method, (reported.get(method) ?? 0) + count);
    }
    const isPart = (starter: WatchedMethod | undefined): boolean =>
      !!starter &&
      (isCloser(starter) ||
        this.counts.has(starter) ||
        reported.has(starter) ||
        findings.ignores(starter));
    const names = [...this.counts].flatMap(([method, byStarter]) => {
      if (isCloser(method) || findings.ignores(method)) return [];
      const total = [...byStarter].reduce((sum, [by, count]) => sum + (isPart(by) ? 0 : count), 0);
      const rest = total - (reported.get(method) ?? 0);
      return rest > 0 ? `${method.name} (${countOf(rest, 'call')})` : [];
    });
    if (names.length === 0) return '';
    return `Check whether the shutdown has caused the errors of these calls: ${summarize(names)}.`;
  }
}
