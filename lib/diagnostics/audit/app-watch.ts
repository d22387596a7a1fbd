import { types } from 'node:util';
import { hasMethod } from '../../common/instance-inspection.js';
import { startRealTimer } from '../../common/timers.js';
import type { Wrapper } from '../../nest/nest-internals.js';
import { EarlyCalls } from './early-calls.js';
import { FailedCalls } from './failed-calls.js';
import { MethodCall, type Scope, scopes, type Waiter } from './scope.js';
import type { WatchedMethod } from './watched-provider.js';

/** Ended calls are dropped when there are this many more calls than at the last sweep, or after this time. */
const SWEEP = { calls: 100, time: 1000 };

const NEST: Waiter = { isGivenUp: () => false };
/** A route's method that outlasts the whole shutdown was cut by the HTTP drain. */
const HTTP_DRAIN: Waiter = { isGivenUp: () => true };

/** Hears of the calls that may be late. */
export interface LateCallJudge {
  mayBeLate(method: WatchedMethod): boolean;
  /** The method has returned this promise. */
  onReturn(call: MethodCall, promise: object): void;
  /** `enclosing` is what was running around the call when it began. */
  judge(call: MethodCall, enclosing: readonly Scope[]): void;
}

/** How many watched methods are on the stack, in all apps. */
let depth = 0;
/** Whether a call is the outermost one is known only when the methods around it have returned. */
const judgements: (() => void)[] = [];

/** The calls of one app's methods. It exists before the app does, since constructors make calls too. */
export class AppWatch {
  /** How many calls have returned a promise. */
  callCount: number = 0;
  isOpen: boolean = true;
  /** Set until the boot has ended. */
  early?: EarlyCalls = new EarlyCalls();
  late?: LateCallJudge;
  /** Set from the first hook or stop that may close a client, until the shutdown has ended. */
  failed?: FailedCalls;
  unwatched: ReadonlySet<Wrapper> = new Set();
  private isOff = false;
  private calls: MethodCall[] = [];
  private sweepAt = SWEEP.calls;
  private sweepTimer?: NodeJS.Timeout;

  /** In the order in which they began to wait. */
  get runningCalls(): readonly MethodCall[] {
    this.sweep();
    return this.calls;
  }

  beginCountingFailures(): void {
    if (this.failed || !this.isOpen) return;
    this.sweep();
    this.failed = new FailedCalls();
  }

  switchOff(): void {
    this.isOff = true;
    this.isOpen = false;
  }

  /** Returns what the method returns, and attaches nothing to it. */
  observe(method: WatchedMethod, invoke: () => unknown, isInConstructor: boolean): unknown {
    if (this.isOff || this.unwatched.has(method.provider.wrapper)) return invoke();
    const call = this.begin(method, isInConstructor);
    const late = this.late?.mayBeLate(method) ? this.late : undefined;
    const { early } = this;
    if (early || late) {
      const { enclosing } = call;
      call.mayBeFinding = late !== undefined || early?.isStarting(method.provider) === true;
      judgements.push(() => {
        early?.note(call, enclosing);
        if (call.returnsPromise || method.isHook) late?.judge(call, enclosing);
      });
    }

    let result: unknown;
    depth++;
    try {
      return (result = scopes.run(call, invoke));
    } finally {
      this.onReturn(call, result);
      if (call.returnsPromise) late?.onReturn(call, result as object);
      if (--depth === 0 && judgements.length > 0) judgements.splice(0).forEach((judge) => judge());
    }
  }

  private begin(method: WatchedMethod, isInConstructor: boolean): MethodCall {
    const call = new MethodCall(method, scopes.getStore());
    const { trigger } = call;
    // The library cannot enclose the hook of a frozen instance, so a hook is also known by its name.
    if (method.isHook) call.waiter = NEST;
    if (method.isHook || method.key === 'start' || isInConstructor) call.setsUp = method.provider;
    if (trigger?.awaitsRouteMethod && method.provider.isController && !isInConstructor) {
      trigger.awaitsRouteMethod = false;
      call.waiter = HTTP_DRAIN;
    }
    return call;
  }

  private onReturn(call: MethodCall, result: unknown): void {
    call.follow(result);
    call.returnsPromise = types.isPromise(result) || hasMethod(result, 'then');
    if (call.returnsPromise) this.callCount++;
    if (!types.isPromise(result)) return;
    if (this.calls.push(call) >= this.sweepAt) this.sweep();
    this.sweepTimer ??= startRealTimer(SWEEP.time, () => {
      this.sweepTimer = undefined;
      this.sweep();
    }).unref();
  }

  private sweep(): void {
    this.calls = this.calls.filter((call) => {
      if (call.isRunning) return true;
      if (call.hasFailed) this.failed?.note(call);
      return false;
    });
    this.sweepAt = 2 * this.calls.length + SWEEP.calls;
  }
}
