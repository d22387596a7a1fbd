import { AwaitTracer, type TraceListener } from './await-tracer.js';
import { MethodCall, Scope } from './scope.js';
import type { WatchedMethod, WatchedProvider } from './watched-provider.js';

/** This many timers in one call are taken for polling, even if the loop is in a function that the audit does not see. */
const SLEEPS_OF_A_LOOP = 3;

/** The calls that are findings unless one hook, start or stop turns out to wait for them. */
export interface Suspects {
  all(): Iterable<MethodCall>;
  has(call: MethodCall): boolean;
  /** False for a call whose caller may only happen to let the hook go on afterwards. */
  mayBeAwaited(call: MethodCall): boolean;
  /** True if the hook seems to await a report about the call, as `Sentry.close()` does, and not the call itself. */
  isOnlyReportedOn?(call: MethodCall, hasSlept: boolean): boolean;
  /** Polling and counting leave no trace of a call, so they cover only the work that the hook can know of. */
  mayBeKnown(call: MethodCall): boolean;
  takeBack(call: MethodCall): void;
}

/** What a hook, a start or a stop was seen to do while it waited. */
export interface WaitTrace {
  /** The methods whose calls it has awaited, each with the providers that have made those calls. */
  readonly awaited: Map<WatchedMethod, Set<WatchedProvider | undefined>>;
  /** The providers whose methods have polled for it. */
  readonly pollers: Set<WatchedProvider>;
  hasSlept: boolean;
  /** One call has slept more than once, and more often than its source spells out. */
  sleepsAgain: boolean;
  loops: boolean;
  awaitsIo: boolean;
  /** It has gone on because of a timer that other code of the app has set. */
  isWoken: boolean;
}

interface Wait extends WaitTrace {
  readonly suspects: Suspects;
  /** The methods that have made the awaited calls, such as a pool's `add()`. */
  readonly sources: Set<WatchedMethod | undefined>;
}

/**
 * Finds out that a hook, a `start()` or a `stop()` waits for a call which it has not made itself. Either it
 * goes on because of that call, as in `await this.queue.onIdle()`, or it polls until the call has ended.
 */
export class IndirectWaits implements TraceListener {
  readonly tracer: AwaitTracer = new AwaitTracer(this);
  private readonly waits = new Map<Scope, Wait>();
  private readonly sleepsIn = new WeakMap<Scope, number>();

  get isIdle(): boolean {
    return this.waits.size === 0;
  }

  /** Call the result when the scope has ended. */
  watch(scope: Scope, suspects: Suspects): () => WaitTrace {
    const wait: Wait = {
      suspects,
      awaited: new Map(),
      sources: new Set(),
      pollers: new Set(),
      hasSlept: false,
      sleepsAgain: false,
      loops: false,
      awaitsIo: false,
      isWoken: false,
    };
    this.waits.set(scope, wait);
    return () => {
      this.waits.delete(scope);
      if (!wait.loops && wait.awaited.size === 0 && !wait.sleepsAgain) return wait;
      for (const call of suspects.all()) {
        if (!call.isRunning && mayHaveWaitedFor(call, wait)) suspects.takeBack(call);
      }
      return wait;
    };
  }

  onResume(scope: Scope, causes: readonly MethodCall[]): void {
    for (const { suspects, awaited, sources, hasSlept } of this.waitsAround(scope)) {
      for (const call of causes) {
        if (!suspects.has(call) || !(call.hasSignalled || suspects.mayBeAwaited(call))) continue;
        if (suspects.isOnlyReportedOn?.(call, hasSlept)) {
          // A doubt is enough to clear a late call that has succeeded, but it says nothing about other calls.
          if (call.isReported && !call.hasFailed) suspects.takeBack(call);
          continue;
        }
        awaited.set(call.method, (awaited.get(call.method) ?? new Set()).add(call.caller));
        sources.add(call.calledFrom);
        suspects.takeBack(call);
      }
    }
  }

  onTimer(scope: Scope): void {
    const waits = this.waitsAround(scope);
    if (waits.length === 0) return;
    const sleeps = (this.sleepsIn.get(scope) ?? 0) + 1;
    this.sleepsIn.set(scope, sleeps);
    const delays = scope instanceof MethodCall ? scope.method.waitSigns.sleeps : 0;
    const sleepsAgain = sleeps > Math.max(delays, 1);
    const repeats = sleepsAgain && sleeps >= SLEEPS_OF_A_LOOP;
    const pollers = Scope.chainFrom(scope).flatMap((each) =>
      each instanceof MethodCall && (each.method.waitSigns.repeats || (repeats && each === scope))
        ? each.method.provider
        : [],
    );
    for (const wait of waits) {
      wait.hasSlept = true;
      wait.sleepsAgain ||= sleepsAgain;
      wait.loops ||= repeats || pollers.length > 0;
      pollers.forEach((poller) => wait.pollers.add(poller));
    }
  }

  onIo(scope: Scope): void {
    for (const wait of this.waitsAround(scope)) wait.awaitsIo = true;
  }

  onWake(scope: Scope, setter: Scope): void {
    const sleepers = this.waitsAround(setter);
    for (const wait of this.waitsAround(scope)) wait.isWoken ||= !sleepers.includes(wait);
  }

  private waitsAround(scope: Scope): Wait[] {
    return Scope.chainFrom(scope).flatMap((each) => this.waits.get(each) ?? []);
  }
}

/** For a call that has ended before the hook, which did not go on because of that call. */
function mayHaveWaitedFor(call: MethodCall, wait: Wait): boolean {
  const { suspects, awaited, sources, sleepsAgain, loops } = wait;
  // A pool that counts its tasks wakes the hook only for the last one.
  const callers = awaited.get(call.method);
  if (callers?.has(call.caller)) return true;
  // One sleep may be a mere delay. Two may be polling, or else delays around the close that the call has run into.
  const polls = loops || (sleepsAgain && !call.hasFailed);
  const hasSameSource = call.calledFrom?.isLifecycle === false && sources.has(call.calledFrom);
  return (!!callers || hasSameSource || polls) && suspects.mayBeKnown(call);
}
