import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import type { Wrapper } from '../../nest/nest-internals.js';
import { stateOf } from './promise-state.js';
import type { WatchedMethod, WatchedProvider } from './watched-provider.js';

/** One for all apps, since a call in one app can be a part of a call in another. */
export const scopes = new AsyncLocalStorage<Scope>();

/** The request or message for which some code runs. */
export interface Trigger {
  /** Whether it is a stream that a drain ends. What runs for such a stream is not lost. */
  isEndedStream(): boolean;
  /** True until the route's method has been called. The HTTP drain waits for that call. */
  awaitsRouteMethod: boolean;
}

/** Who waits for a piece of work. */
export interface Waiter {
  /** Whether its time has run out. */
  isGivenUp(): boolean;
}

/**
 * A piece of work that other code runs inside of: a call of a method, a hook, a start, a stop or a
 * tracked handler. Code is inside of it only for as long as it is running.
 */
export class Scope {
  /** Set if Nest or the library waits for it. */
  waiter?: Waiter;
  trigger?: Trigger;
  /** The provider that it sets up, as its constructor, a hook or its `start()`. */
  setsUp?: WatchedProvider;
  /** The method that a call from here counts as started by. */
  starter?: WatchedMethod;
  /** The provider whose constructor or factory has set this off, at any distance. */
  origin?: Wrapper;
  private outer?: Scope;
  private promise?: Promise<unknown>;
  private isOver = false;
  private wasRejected = false;

  constructor(outer: Scope | undefined) {
    this.outer = outer;
    this.trigger = outer?.trigger;
    this.starter = outer?.starter;
    this.origin = outer?.origin;
    this.forgetEndedOuters();
  }

  get isRunning(): boolean {
    const state = this.promise && stateOf(this.promise);
    if (state && state !== 'pending') this.end();
    this.wasRejected ||= state === 'rejected';
    return !this.isOver;
  }

  get hasFailed(): boolean {
    return !this.isRunning && this.wasRejected;
  }

  get pending(): Promise<unknown> | undefined {
    return this.promise;
  }

  /** The running scopes that it is inside of, from the nearest one outwards. */
  get enclosing(): Scope[] {
    return Scope.runningFrom(this.outer);
  }

  /** It runs until the result has settled. Only a native promise can be followed without calling its `then()`. */
  follow(result: unknown): void {
    if (types.isPromise(result)) this.promise = result;
    else this.end();
  }

  end(): void {
    this.isOver = true;
    this.promise = undefined;
    this.forgetEndedOuters();
  }

  /** The scope and those around it. It may have ended ones, and so is cheap enough for a promise hook. */
  static chainFrom(first: Scope | undefined): Scope[] {
    const chain: Scope[] = [];
    for (let scope = first; scope; scope = scope.outer) chain.push(scope);
    return chain;
  }

  static runningFrom(first: Scope | undefined): Scope[] {
    return Scope.chainFrom(first).filter(({ isRunning }) => isRunning);
  }

  /** A timer that sets itself again would otherwise keep all its earlier calls in memory. */
  private forgetEndedOuters(): void {
    while (this.outer?.isOver) this.outer = this.outer.outer;
  }
}

/** One call of a method of a provider or a controller. */
export class MethodCall extends Scope {
  readonly startedBy?: WatchedMethod;
  /** The method that has made the call, even if that method only passes work on. */
  readonly calledFrom?: WatchedMethod;
  /** False while the method has not returned, and for a synchronous one. */
  returnsPromise: boolean = false;
  /** It is a finding, or a part of one, so it is not reported again. */
  isReported: boolean = false;
  /** A call inside it is a finding, so it is not reported itself. It may go on making other calls. */
  hasReportedPart: boolean = false;
  /** It began during the boot, and is a finding if its provider turns out to be a component. */
  mayBeEarly: boolean = false;
  /** It began during its provider's start, or when it may have been late. */
  mayBeFinding: boolean = false;
  /** It has resolved a promise that other code has made, which is how a call tells a hook that it is done. */
  hasSignalled: boolean = false;

  constructor(
    readonly method: WatchedMethod,
    outer: Scope | undefined,
  ) {
    super(outer);
    const { starter } = this;
    if (outer instanceof MethodCall) this.calledFrom = outer.method;
    // Each run of a job that schedules itself has the same starter as the first, so they are counted together.
    this.startedBy = starter === method && outer instanceof MethodCall ? outer.startedBy : starter;
    // A synchronous method, such as an event bus's emit(), only passes work on.
    if (method.isAsync || !starter || starter.isLifecycle) this.starter = method;
  }

  get caller(): WatchedProvider | undefined {
    return this.calledFrom?.provider;
  }

  /** The provider whose method has started it, or else whose constructor or factory. */
  get source(): Wrapper | undefined {
    return this.startedBy?.provider.wrapper ?? this.origin;
  }

  isSetOffBy(provider: WatchedProvider): boolean {
    return this.source === provider.wrapper;
  }
}
