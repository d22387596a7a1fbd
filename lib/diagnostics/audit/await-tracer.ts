import { createHook, executionAsyncResource } from 'node:async_hooks';
import { promiseHooks } from 'node:v8';
import { classOf } from '../../common/instance-inspection.js';
import { tokenName } from '../../common/text.js';
import { rememberPendingPromises } from './promise-state.js';
import { MethodCall, Scope, scopes } from './scope.js';

/** Resources that only go on with the callback which the event loop has begun. */
const CONTINUATIONS = new Set(['Promise', 'Object', 'AsyncResource']);
const TIMERS = new Set(['Timeout', 'Immediate']);
/** Callbacks that are the next step of the code that has asked for them. A socket's come for any reason. */
const NEXT_STEPS = new Set([...TIMERS, 'FSREQCALLBACK']);
/** A chain of promises that never ends must not collect causes for ever. */
const MOST_CAUSES = 32;

type Causes = readonly MethodCall[];

export interface TraceListener {
  /** Code of this scope goes on because of these calls. */
  onResume(scope: Scope, causes: Causes): void;
  /** A timer that was set in this scope has fired. */
  onTimer(scope: Scope): void;
  /** Code of this scope goes on because of a timer that was set in the other. */
  onWake(scope: Scope, setter: Scope): void;
  /** Code of this scope goes on because of a socket or a file. */
  onIo(scope: Scope): void;
}

/**
 * Follows the end of a call from promise to promise, and tells which code goes on because of it.
 * That slows down every promise, so it is on only while components start or are stopped.
 */
export class AwaitTracer {
  /** The calls that have led to the code which is running now. */
  current: Causes = [];
  /** By promise: what has led to its result. Whoever awaits the promise goes on because of that. */
  private readonly ofResult = new WeakMap<object, Causes>();
  /** By promise, timer or file operation: what has led to its callback. */
  private readonly ofCallback = new WeakMap<object, Causes>();
  private readonly createdIn = new WeakMap<object, Scope>();
  private readonly awaitedEarlier = new WeakMap<object, MethodCall>();
  private isAfterIo = false;
  /** The scope that has set the timer whose callback has led to the running code. */
  private timerSetter?: Scope;
  private stopHooks?: () => void;

  constructor(private readonly listener: TraceListener) {}

  start(): void {
    // What has led to the beginning of a hook is not what that hook waits for.
    this.isAfterIo = false;
    this.timerSetter = undefined;
    if (this.stopHooks) return;
    const stopPromiseHooks = promiseHooks.createHook({
      init: (promise, parent) => this.onCreate(promise, parent),
      before: (promise) => this.onCallback(promise),
      settled: (promise) => this.onResolve(promise),
    }) as () => void;
    const turns = createHook({
      init: (_id, type, _trigger, resource) => this.onSchedule(type, resource),
      before: () => this.onAnyCallback(),
    }).enable();
    const forgetPromises = rememberPendingPromises();
    this.stopHooks = (): void => {
      forgetPromises();
      stopPromiseHooks();
      turns.disable();
    };
  }

  stop(): void {
    this.stopHooks?.();
    this.stopHooks = undefined;
    this.current = [];
    this.timerSetter = undefined;
  }

  /** For a promise that a call has just returned. If nobody awaits it, it leads to nothing. */
  followNew(promise: object, call: MethodCall): void {
    this.ofResult.set(promise, merge(this.ofResult.get(promise), [call]));
  }

  /** For a promise that may have been awaited before the tracer was on. */
  followRunning(promise: object, call: MethodCall): void {
    this.awaitedEarlier.set(promise, call);
  }

  private onCreate(promise: object, parent: object | undefined): void {
    const causes = merge(this.current, parent && this.ofResult.get(parent));
    if (causes.length > 0) this.ofCallback.set(promise, causes);
    const scope = scopes.getStore();
    if (scope) this.createdIn.set(promise, scope);
  }

  private onCallback(promise: object): void {
    this.current = merge(this.current, this.ofCallback.get(promise));
    const scope = this.createdIn.get(promise);
    if (scope && this.isAfterIo) this.listener.onIo(scope);
    if (scope && this.timerSetter) this.listener.onWake(scope, this.timerSetter);
    if (scope && this.current.length > 0) this.listener.onResume(scope, this.current);
  }

  private onResolve(promise: object): void {
    const ended = this.awaitedEarlier.get(promise);
    this.current = merge(merge(this.current, ended && [ended]), this.findSignallers(promise));
    if (this.current.length === 0) return;
    this.ofResult.set(promise, merge(this.current, this.ofResult.get(promise)));
  }

  /** The calls that are resolving a promise which is not their own, as in `this.markIdle()`. */
  private findSignallers(promise: object): Causes {
    const [resolver, creator] = [scopes.getStore(), this.createdIn.get(promise)];
    if (resolver === creator) return [];
    const owners = Scope.chainFrom(creator);
    const signallers = Scope.chainFrom(resolver).filter(
      (scope): scope is MethodCall =>
        scope instanceof MethodCall && scope.mayBeFinding && !owners.includes(scope),
    );
    for (const call of signallers) call.hasSignalled = true;
    return signallers;
  }

  /** Outside of all scopes, the code is not the app's. A test may make a call, and only then let a hook go on. */
  private onSchedule(type: string, resource: object): void {
    if (this.current.length === 0 || !NEXT_STEPS.has(type) || !scopes.getStore()) return;
    this.ofCallback.set(resource, this.current);
  }

  /** The event loop begins something new, which the calls of its previous callback have not led to. */
  private onAnyCallback(): void {
    const resource = tokenName(classOf(executionAsyncResource()));
    if (CONTINUATIONS.has(resource)) return;
    this.current = this.ofCallback.get(executionAsyncResource()) ?? [];
    this.isAfterIo = !TIMERS.has(resource);
    this.timerSetter = this.isAfterIo ? undefined : scopes.getStore();
    if (this.timerSetter && resource === 'Timeout') this.listener.onTimer(this.timerSetter);
  }
}

function merge(a: Causes = [], b: Causes = []): Causes {
  if (b.length === 0 || a === b) return a;
  return a.length === 0 ? b : [...new Set([...a, ...b])].slice(-MOST_CAUSES);
}
