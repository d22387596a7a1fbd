import type { App } from '../../app/app.js';
import type { AwaitTracer } from './await-tracer.js';
import { Closer } from './closer.js';
import { IndirectWaits, type Suspects } from './indirect-waits.js';
import type { OverlappedJobs } from './overlapped-jobs.js';
import type { MethodCall, Scope } from './scope.js';
import { mayHaveWaitedUntraced } from './untraced-waits.js';
import type { WatchedProvider } from './watched-provider.js';

export interface StopSuspects extends Pick<Suspects, 'all' | 'has' | 'takeBack'> {
  /** Whether the provider of the call has stopped. */
  hasStopped(call: MethodCall): boolean;
}

/** Follows each shutdown hook and each `stop()`, and clears the calls that it waits for. */
export class Closers {
  private readonly waits = new IndirectWaits();
  private readonly byScope = new WeakMap<Scope, Closer>();
  /** The hooks of frozen instances, which the library cannot enclose, each with the function that ends its watch. */
  private readonly bareHooks = new Map<MethodCall, () => void>();

  constructor(
    private readonly app: App,
    private readonly suspects: StopSuspects,
    private readonly overlapped: OverlappedJobs,
  ) {}

  get tracer(): AwaitTracer {
    return this.waits.tracer;
  }

  get isIdle(): boolean {
    return this.waits.isIdle;
  }

  private get endedSuspects(): MethodCall[] {
    return [...this.suspects.all()].filter((call) => !call.isRunning && this.suspects.has(call));
  }

  /** Call the result when it has ended. */
  begin(scope: Scope, provider: WatchedProvider | undefined): () => void {
    const { suspects, overlapped } = this;
    this.endBareHooks();
    const closer = new Closer(this.app, provider);
    this.byScope.set(scope, closer);
    const endedEarlier = new Set(this.endedSuspects);
    const endWait = this.waits.watch(scope, {
      ...suspects,
      // For a job that is no finding yet, any trace of a wait is enough.
      mayBeAwaited: (call) => !call.isReported || closer.mayAwait(call, suspects.hasStopped(call)),
      isOnlyReportedOn: (call, hasSlept) =>
        (hasSlept || endedEarlier.has(call)) && closer.closesStrangerTo(call),
      mayBeKnown: (call) => !suspects.hasStopped(call) && closer.knowsOf(call),
    });
    return () => {
      const trace = endWait();
      for (const call of this.endedSuspects) {
        const outcome = {
          isEarlier: endedEarlier.has(call),
          hasFailed: call.hasFailed || overlapped.hasFailedPart(call),
          hasStopped: suspects.hasStopped(call),
        };
        if (mayHaveWaitedUntraced(closer, trace, call, outcome)) suspects.takeBack(call);
      }
      // A job can fail for a reason of its own, so its error counts only if nothing may have waited for it.
      const waitsForCalls = trace.awaited.size > 0;
      for (const job of overlapped.ended) {
        if (closer.owns(job) || (waitsForCalls && !endedEarlier.has(job))) {
          overlapped.noteAwaited(job);
        }
      }
    };
  }

  beginIfBareHook(call: MethodCall): void {
    if (!call.method.isHook || call.enclosing.some(({ waiter }) => waiter)) return;
    this.bareHooks.set(call, this.begin(call, call.method.provider));
  }

  /** Nothing reports the end of such a hook, so the next hook and the end of the shutdown look for it. */
  endBareHooks(): void {
    for (const [hook, end] of this.bareHooks) {
      if (!hook.isRunning && this.bareHooks.delete(hook)) end();
    }
  }

  noteCall(call: MethodCall, enclosing: readonly Scope[]): void {
    for (const scope of [call, ...enclosing]) this.byScope.get(scope)?.noteCall(call);
  }
}
