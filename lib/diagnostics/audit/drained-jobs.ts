import { afterMicrotasks } from '../../common/timers.js';
import type { MethodCall, Scope } from './scope.js';
import type { WatchedProvider } from './watched-provider.js';

/**
 * The jobs whose queries a `stop()` may have waited for. The result of the last query has to pass each layer of
 * the job, so the job ends a few microtasks after that `stop()`, and has lost nothing.
 */
export class DrainedJobs {
  /** By each provider whose `stop()` runs: what its calls are inside of. */
  private readonly users = new Map<WatchedProvider, WeakSet<Scope>>();
  private readonly ending = new Set<MethodCall>();

  constructor(private readonly takeBack: (job: MethodCall) => void) {}

  isStopping(provider: WatchedProvider): boolean {
    return this.users.has(provider);
  }

  /** Call the result when the `stop()` has ended. */
  beginStop(provider: WatchedProvider, running: readonly MethodCall[]): () => void {
    const calls = running.filter(({ method }) => method.provider === provider);
    this.users.set(provider, new WeakSet(calls.flatMap(({ enclosing }) => enclosing)));
    return () => void this.users.delete(provider);
  }

  noteCall({ method }: MethodCall, outerCalls: readonly MethodCall[], hasStopped: boolean): void {
    for (const job of outerCalls) {
      this.users.get(method.provider)?.add(job);
      if (hasStopped) this.ending.delete(job);
    }
  }

  /** The job has become a finding, because this provider has stopped under it. */
  noteFinding(job: MethodCall, provider: WatchedProvider): void {
    if (!this.users.get(provider)?.has(job)) return;
    if (this.ending.size === 0) void afterMicrotasks().then(() => this.clearEnded());
    this.ending.add(job);
  }

  clearEnded(): void {
    for (const job of this.ending) {
      if (!job.isRunning && !job.hasFailed) this.takeBack(job);
    }
    this.ending.clear();
  }
}
