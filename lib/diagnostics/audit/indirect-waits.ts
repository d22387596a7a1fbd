import { AwaitTracer, type TraceListener } from './await-tracer.js';
import { MethodCall, Scope } from './scope.js';
import type { WatchedMethod, WatchedProvider } from './watched-provider.js';

/** The calls that are findings unless one hook, start or stop turns out to wait for them. */
export interface Suspects {
  all(): Iterable<MethodCall>;
  has(call: MethodCall): boolean;
  /** False for a call whose caller may only happen to let the hook go on afterwards. */
  mayBeAwaited(call: MethodCall): boolean;
  /** Polling and counting leave no trace of a call, so they cover only the work that the hook can know of. */
  mayBeKnown(call: MethodCall): boolean;
  /** A broker's answer leaves no trace either. It covers only the jobs of a consumer that the hook's provider owns. */
  mayBeConsumed?(call: MethodCall): boolean;
  takeBack(call: MethodCall): void;
}

interface Wait {
  readonly suspects: Suspects;
  /** The methods whose calls it has awaited, each with the providers that have made those calls. */
  readonly awaited: Map<WatchedMethod, Set<WatchedProvider | undefined>>;
  hasSlept: boolean;
  polls: boolean;
  awaitsIo: boolean;
}

/**
 * Finds out that a hook, a `start()` or a `stop()` waits for a call which it has not made itself. Either it
 * goes on because of that call, as in `await this.queue.onIdle()`, or it polls, or it asks a broker, until the call has ended.
 */
export class IndirectWaits implements TraceListener {
  readonly tracer: AwaitTracer = new AwaitTracer(this);
  private readonly waits = new Map<Scope, Wait>();

  get isIdle(): boolean {
    return this.waits.size === 0;
  }

  /** Call the result when the scope has ended. */
  watch(scope: Scope, suspects: Suspects): () => void {
    const wait: Wait = {
      suspects,
      awaited: new Map(),
      hasSlept: false,
      polls: false,
      awaitsIo: false,
    };
    this.waits.set(scope, wait);
    return () => {
      this.waits.delete(scope);
      if (!wait.polls && !wait.awaitsIo && wait.awaited.size === 0) return;
      for (const call of suspects.all()) {
        if (!call.isRunning && mayHaveWaitedFor(call, wait)) suspects.takeBack(call);
      }
    };
  }

  onResume(scope: Scope, causes: readonly MethodCall[]): void {
    for (const { suspects, awaited } of this.waitsAround(scope)) {
      for (const call of causes) {
        if (!suspects.has(call) || !(call.hasSignalled || suspects.mayBeAwaited(call))) continue;
        awaited.set(call.method, (awaited.get(call.method) ?? new Set()).add(call.caller));
        suspects.takeBack(call);
      }
    }
  }

  /** One timer may be a mere delay. A second one is polling, and so is the first one of a loop. */
  onTimer(scope: Scope): void {
    for (const wait of this.waitsAround(scope)) {
      wait.polls ||= wait.hasSlept || Scope.chainFrom(scope).some(hasLoop);
      wait.hasSlept = true;
    }
  }

  onIo(scope: Scope): void {
    for (const wait of this.waitsAround(scope)) wait.awaitsIo = true;
  }

  private waitsAround(scope: Scope): Wait[] {
    return Scope.chainFrom(scope).flatMap((each) => this.waits.get(each) ?? []);
  }
}

/** For a call that has ended before the hook, which did not go on because of that call. */
function mayHaveWaitedFor(call: MethodCall, { suspects, awaited, polls, awaitsIo }: Wait): boolean {
  // A pool that counts its tasks wakes the hook only for the last one.
  const callers = awaited.get(call.method);
  if (callers?.has(call.caller)) return true;
  // The other signs are weak, and a call that has failed may have met what the hook has closed.
  if (call.hasFailed) return false;
  if ((callers || polls) && suspects.mayBeKnown(call)) return true;
  return awaitsIo && suspects.mayBeConsumed?.(call) === true;
}

function hasLoop(scope: Scope): boolean {
  return scope instanceof MethodCall && scope.method.hasLoop;
}
