import type { ServerResponse } from 'node:http';
import type { App } from '../../app/app.js';
import { intercept } from '../../common/intercept.js';
import { ignore } from '../../common/promises.js';
import type { Batch } from '../../entrances/call-counter.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { RequestKinds } from '../../http/streams.js';
import { TrackedRequest } from '../../http/tracked-request.js';
import { MethodCall, Scope, scopes, type Trigger, type Waiter } from './scope.js';

// Marks the work that the library tracks, so that it is never a finding. The core's methods are wrapped
// from here, because every request and message passes through them, and must not pay while the audit is off.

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

function markRequests({ http, settings }: App): void {
  const kinds = new RequestKinds(settings.isLongLived);
  intercept(http, 'onRequest', (onRequest, args) => {
    const [route, , platformResponse] = args;
    const response = platformResponse as ServerResponse;
    const request = Object.assign(new TrackedRequest(response, ignore), { route });
    enter({
      awaitsRouteMethod: true,
      isEndedStream: () => response.req !== undefined && kinds.of(request) !== 'ordinary',
    });
    return onRequest(...args);
  });
}

function markHandler({ state }: App, handler: HandlerCounter, cutStreams: Set<string>): void {
  let onBegin: ((batch: Batch) => void) | undefined;
  intercept(handler, 'begin', (begin) => {
    const batch = begin();
    if (onBegin) onBegin(batch);
    // Outside of run(), a call begins where Nest subscribes to the handler's Observable.
    else if (handler.providers.length > 0) {
      enter({ awaitsRouteMethod: false, isEndedStream: () => cutStreams.has(handler.name) });
    }
    onBegin = undefined;
    return batch;
  });

  intercept(handler, 'run', (run, args) => {
    const outer = scopes.getStore();
    const scope = new Scope(outer);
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
  if (trigger.awaitsRouteMethod) scope.starter = undefined;
  scope.end();
  scopes.enterWith(scope);
}
