import type { App } from '../../app/app.js';
import { intercept } from '../../common/intercept.js';
import type { Batch } from '../../entrances/call-counter.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { RequestKinds } from '../../http/streams.js';
import { CATALOGUE } from '../../integrations/catalogue.js';
import type { Wrapper } from '../../nest/nest-internals.js';
import { MethodCall, Scope, scopes, type Trigger, type Waiter } from './scope.js';

// Marks the work that the library tracks, so that it is never a finding. The core's methods are wrapped
// from here, because every request and message passes through them, and must not pay while the audit is off.

/** The packages whose own providers only hand work on to the handlers that the library tracks. */
const DISPATCHING_PACKAGES = ['eventEmitter', 'cqrs', 'schedule', 'bullmq', 'bull'] as const;

/** The responses that an HTTP drain has taken for streams. */
const streams = new WeakSet<object>();
let stopNotingStreams: (() => void) | undefined;

/** A call of such a provider, as in `emitter.emitAsync()`, would be the outermost one and hide that its work is tracked. */
export function findDispatchers({ wiring: { container } }: App): Wrapper[] {
  return DISPATCHING_PACKAGES.flatMap((key) => CATALOGUE[key].find(container)).flatMap(
    ({ host }) => [...(host?.providers.values() ?? [])],
  );
}

export function markTrackedWork(app: App, onTrackedEnd: () => void): void {
  const { gate } = app;
  /** The names of the handlers whose streams a drain has cut. */
  const cutStreams = new Set<string>();
  markRequests(app);
  intercept(gate, 'add', (add, args) => {
    const entrance = add(...args);
    intercept(entrance, 'noteCutStream', (note, [name, ...rest]) => {
      cutStreams.add(name);
      return note(name, ...rest);
    });
    return entrance;
  });
  intercept(gate.record, 'handler', (create, args) => {
    const handler = create(...args);
    if (handler.entrance !== app.http.name) markHandler(app, handler, cutStreams);
    return handler;
  });
  intercept(gate.workInFlight, 'track', (track, [name, settled]) => {
    void settled.then(onTrackedEnd);
    return track(name, settled);
  });
}

function markRequests({ http }: App): void {
  // The drain decides what is a stream. Asking the option `isLongLived` again would be a call too many.
  stopNotingStreams ??= intercept(RequestKinds.prototype, 'of', (kindOf, [request]) => {
    const kind = kindOf(request);
    if (kind === 'ordinary') streams.delete(request.response);
    else streams.add(request.response);
    return kind;
  });
  intercept(http, 'onRequest', (onRequest, args) => {
    const [, , response] = args;
    enter({ awaitsRouteMethod: true, isEndedStream: () => streams.has(response) });
    return onRequest(...args);
  });
}

function markHandler({ state }: App, handler: HandlerCounter, cutStreams: Set<string>): void {
  const trigger = { awaitsRouteMethod: false, isEndedStream: () => cutStreams.has(handler.name) };
  let onBegin: ((batch: Batch) => void) | undefined;
  intercept(handler, 'begin', (begin) => {
    const batch = begin();
    if (onBegin) onBegin(batch);
    // Outside of run(), a call begins where Nest subscribes to the handler's Observable.
    else if (handler.providers.length > 0) enter(trigger);
    onBegin = undefined;
    return batch;
  });

  intercept(handler, 'run', (run, args) => {
    const outer = scopes.getStore();
    const scope = new Scope(outer);
    if (!handler.isListener) scope.trigger = trigger;
    onBegin = (batch): void => {
      if (state.stage === 'closed') return;
      const waiter: Waiter = { isGivenUp: () => batch.running > 0 && !handler.has(batch) };
      scope.waiter = waiter;
      if (isCallOf(handler, outer)) outer.waiter = waiter;
    };
    let result: unknown;
    try {
      return (result = scopes.run(scope, () => run(...args)));
    } finally {
      scope.follow(result);
    }
  });
}

/** `provideEntrance()` wraps the handler's method too, and its wrapper may be the inner one. */
function isCallOf({ name }: HandlerCounter, scope: Scope | undefined): scope is MethodCall {
  return scope instanceof MethodCall && scope.method.name === name.replace(/\.(?=[^.]*$)/, '#');
}

/** The rest of the current callback, and all that it sets off, runs for this request or message. */
function enter(trigger: Trigger): void {
  const scope = new Scope(scopes.getStore());
  scope.trigger = trigger;
  // A server's callbacks inherit the context of whoever has called listen(), which has not started them.
  if (trigger.awaitsRouteMethod) scope.starter = scope.origin = undefined;
  scope.end();
  scopes.enterWith(scope);
}
