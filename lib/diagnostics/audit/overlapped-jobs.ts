import { append } from '../../common/multimap.js';
import type { MethodCall } from './scope.js';

/**
 * The jobs that run beside the last hooks, although nothing is known to wait for them. The audit cannot
 * see what a hook closes. So the sign of a loss is that a call of such a job fails.
 */
export class OverlappedJobs {
  /** By the outermost call. */
  private readonly parts = new Map<MethodCall, MethodCall[]>();
  private readonly awaited = new WeakSet<MethodCall>();

  get all(): Iterable<MethodCall> {
    return this.parts.keys();
  }

  /** Those that nothing is known to have waited for. */
  get ended(): MethodCall[] {
    return [...this.all].filter((job) => this.has(job) && !job.isRunning);
  }

  get failed(): MethodCall[] {
    return [...this.all].filter((job) => this.has(job) && this.hasFailedPart(job));
  }

  add(job: MethodCall, part: MethodCall): void {
    append(this.parts, job, part);
  }

  has(job: MethodCall): boolean {
    return this.parts.has(job) && !this.awaited.has(job);
  }

  /** A job often catches the error of its query, and then ends as if all was well. */
  hasFailedPart(job: MethodCall): boolean {
    return this.parts.get(job)?.some(({ hasFailed }) => hasFailed) === true;
  }

  noteAwaited(job: MethodCall): void {
    this.awaited.add(job);
  }

  clear(): void {
    this.parts.clear();
  }
}
