import { createHook, executionAsyncResource } from 'node:async_hooks';
import { promiseHooks } from 'node:v8';
import { classOf } from '../../common/instance-inspection.js';
import { tokenName } from '../../common/text.js';
import { type Scope, scopes } from './scope.js';

/** Resources that only go on with the callback which the event loop has begun. */
const CONTINUATIONS = new Set(['Promise', 'Object', 'AsyncResource']);
/** A chain of promises that never ends must not collect causes for ever. */
const MOST_CAUSES = 32;

/**
 * Finds out that a hook or a `stop()` awaits a call which it has not made itself, as in
 * `await this.queue.onIdle()`. The sign is that the hook goes on because that call has ended. So the
 * tracer follows the end of a call from promise to promise, until it reaches the code of a hook.
 * That slows down every promise, so it is on only while components are stopped.
 */
export class AwaitTracer<Cause> {
  /** The ended calls that have led to the code which is running now. */
  current: readonly Cause[] = [];
  /** By promise: what has led to its result. Whoever awaits the promise goes on because of that. */
  private readonly ofResult = new WeakMap<object, readonly Cause[]>();
  /** By promise: what has led to its callback. */
  private readonly ofCallback = new WeakMap<object, readonly Cause[]>();
  private readonly scopeOfCallback = new WeakMap<object, Scope>();
  private readonly awaitedEarlier = new WeakMap<object, Cause>();
  private stopHooks?: () => void;

  constructor(
    /** Hears that code of this scope goes on because of these calls. */
    private readonly onResume: (scope: Scope, causes: readonly Cause[]) => void,
  ) {}

  start(): void {
    if (this.stopHooks) return;
    const stopPromiseHooks = promiseHooks.createHook({
      init: (promise, parent) => this.onCreate(promise, parent),
      before: (promise) => this.onCallback(promise),
      settled: (promise) => this.onResolve(promise),
    }) as () => void;
    const turns = createHook({ before: () => this.onAnyCallback() }).enable();
    this.stopHooks = (): void => {
      stopPromiseHooks();
      turns.disable();
    };
  }

  stop(): void {
    this.stopHooks?.();
    this.stopHooks = undefined;
    this.current = [];
  }

  /** For a promise that a call has just returned. If nobody awaits it, it leads to nothing. */
  followNew(promise: object, cause: Cause): void {
    this.ofResult.set(promise, merge(this.ofResult.get(promise), [cause]));
  }

  /** For a promise that may have been awaited before the tracer was on. */
  followRunning(promise: object, cause: Cause): void {
    this.awaitedEarlier.set(promise, cause);
  }

  private onCreate(promise: object, parent: object | undefined): void {
    const causes = merge(this.current, parent && this.ofResult.get(parent));
    if (causes.length > 0) this.ofCallback.set(promise, causes);
    const scope = parent && scopes.getStore();
    if (scope) this.scopeOfCallback.set(promise, scope);
  }

  private onCallback(promise: object): void {
    this.current = merge(this.current, this.ofCallback.get(promise));
    const scope = this.current.length > 0 && this.scopeOfCallback.get(promise);
    if (scope) this.onResume(scope, this.current);
  }

  private onResolve(promise: object): void {
    const cause = this.awaitedEarlier.get(promise);
    if (cause) this.current = merge(this.current, [cause]);
    if (this.current.length === 0) return;
    this.ofResult.set(promise, merge(this.current, this.ofResult.get(promise)));
  }

  /** A timer or a socket begins something new, which no earlier call has led to. */
  private onAnyCallback(): void {
    if (this.current.length === 0) return;
    if (!CONTINUATIONS.has(tokenName(classOf(executionAsyncResource())))) this.current = [];
  }
}

function merge<T>(a: readonly T[] = [], b: readonly T[] = []): readonly T[] {
  if (b.length === 0 || a === b) return a;
  return a.length === 0 ? b : [...new Set([...a, ...b])].slice(-MOST_CAUSES);
}
