import type { IncomingMessage, ServerResponse } from 'node:http';
import { nextTurn, startRealTimer } from '../common/timers.js';
import { beforeCall, hasBody } from './responses.js';

/** How long after its client has left a request is waited for, if no handler is known to work on it. */
const UNKNOWN_WORK_TIME = 1000;

/** One run of a route's guards, interceptors and handler. */
export interface HandlerRun {
  readonly run: Promise<unknown>;
  readonly answersItself: boolean;
}

/**
 * Requests that are still being worked on although their client has left. They are held weakly: a
 * handler that can never go on is forgotten when its response is collected.
 */
export class AbandonedHandlers {
  private readonly unanswered = new Set<WeakRef<ServerResponse>>();
  private readonly deserted = new WeakSet<ServerResponse>();
  private readonly references = new WeakMap<ServerResponse, WeakRef<ServerResponse>>();
  private readonly collected = new FinalizationRegistry<WeakRef<ServerResponse>>((reference) =>
    this.unanswered.delete(reference),
  );

  get responses(): ServerResponse[] {
    return [...this.unanswered].flatMap((reference) => reference.deref() ?? []);
  }

  /** Tracks a handler that begins after its response has closed. */
  noteLateRun(response: ServerResponse, handler: HandlerRun): void {
    if (this.deserted.has(response)) this.adopt(response, handler);
  }

  /** Takes any response that has closed, and keeps it until it is answered or dropped. */
  adopt(response: ServerResponse, handler: HandlerRun | undefined): void {
    if (response.headersSent) return;
    this.deserted.add(response);
    // A body parser would wait for the rest for ever.
    if (!handler && hasBody(response.req) && !response.req.readableEnded) return;
    const reference = this.keep(response);
    if (handler) this.forgetAfter(handler, reference);
    if (!handler || isBrokenUpload(response.req)) this.forgetSoon(reference);
  }

  clear(): void {
    this.unanswered.clear();
  }

  private keep(response: ServerResponse): WeakRef<ServerResponse> {
    const earlier = this.references.get(response);
    if (earlier) this.forget(earlier);
    const reference = new WeakRef(response);
    this.references.set(response, reference);
    this.unanswered.add(reference);
    this.collected.register(response, reference, reference);

    // A closed response emits nothing when it is answered, so the calls themselves are watched.
    const answered = (): void => this.forget(reference);
    for (const method of ['writeHead', 'write', 'end'] as const) {
      beforeCall(response, method, answered);
    }
    response.once('pipe', answered);
    return reference;
  }

  /** A `@Res()` handler that had returned when its client left may still answer from a callback. */
  private forgetAfter(
    { run, answersItself }: HandlerRun,
    reference: WeakRef<ServerResponse>,
  ): void {
    let mayCallBack = answersItself;
    if (answersItself) void nextTurn().then(() => (mayCallBack = false));
    run.then(
      () => (mayCallBack ? this.forgetSoon(reference) : this.forget(reference)),
      // An exception filter is about to answer.
      () => this.forgetSoon(reference),
    );
  }

  private forgetSoon(reference: WeakRef<ServerResponse>): void {
    startRealTimer(UNKNOWN_WORK_TIME, () => this.forget(reference)).unref();
  }

  private forget(reference: WeakRef<ServerResponse>): void {
    if (this.unanswered.delete(reference)) this.collected.unregister(reference);
  }
}

/** The multer of Nest 10 waits for the rest of such a body for ever, and so never calls the handler. */
function isBrokenUpload(request: IncomingMessage): boolean {
  const isMultipart = /^multipart\//i.test(request.headers['content-type'] ?? '');
  return isMultipart && !request.readableEnded && request.readableFlowing !== null;
}
