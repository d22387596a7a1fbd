import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Handler, intercept } from '../common/intercept.js';
import { Deferred, isThenable } from '../common/promises.js';
import { printable } from '../common/text.js';
import { cancelRealTimer, nextTurn, startRealTimer } from '../common/timers.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { HandlerProgress, Route, RouteProgress } from '../nest/route-handlers.js';

// HTTP/2's compatibility requests and responses have all that is used in this folder.

/** How long a request is waited for after its client has left, if no handler is known to work on it. */
export const UNKNOWN_WORK_TIME = 1000;

/** A route, with what is learnt from its first request. */
export interface KnownRoute extends Route {
  counter?: HandlerCounter;
}

let requestsTracked = 0;

/** One request, from its arrival until its response is closed and its handler has returned. */
export class TrackedRequest implements RouteProgress, HandlerProgress {
  readonly id: number = requestsTracked++;
  /** The route is missing while the request is in middleware, and if middleware answers the request. */
  route?: KnownRoute;
  /** False once the response is complete, or the client has left. */
  isOpen: boolean = true;
  /** Whether Nest is running the route's guards, interceptors or handler. */
  private isInRoute = false;
  /** Express's response or Fastify's reply. It is set when the guards have passed. */
  private platformResponse?: object;
  private runningHandlers = 0;
  private wasAnsweredLate = false;
  private mayCallBack = false;
  /** This timer runs while code that we cannot see, such as middleware, may still work on the request. */
  private unknownWork?: NodeJS.Timeout;
  /** Set where Nest may wait for ever for an event that a closed connection never sends. */
  private isStuck = false;
  /** Resolves if the response closes before it is complete. It is made only where that happens, or matters. */
  private clientLeft?: Deferred;

  constructor(
    readonly response: ServerResponse,
    /** Called whenever the answer to "is this request over?" may have changed. */
    private readonly onChange: (request: TrackedRequest) => void,
  ) {}

  get request(): IncomingMessage {
    return this.response.req;
  }

  /**
   * The request's name for the log. It uses the route's pattern, because a path can hold a secret, such
   * as a token to reset a password.
   */
  get name(): string {
    return this.route?.counter?.name ?? nameWithoutRoute(this.request);
  }

  get isOver(): boolean {
    return !this.isOpen && !this.isWorkedOn;
  }

  /** Whether an event stream is not ready to send yet: its guards run, or its `@Sse()` method has not returned. */
  get isInSetUp(): boolean {
    const { route } = this;
    if (route?.isSse && this.runningHandlers > 0) return true;
    return (
      this.isInRoute && !this.platformResponse && (route?.isSse || route?.answersItself) === true
    );
  }

  private get isWorkedOn(): boolean {
    if (this.unknownWork) return true;
    if (this.isStuck) return false;
    if (this.runningHandlers > 0 || this.isInSetUp) return true;
    // For any other route, an answer shows that the handler has returned.
    return this.isInRoute && !this.route?.isSse && !this.isAnswered;
  }

  private get isAnswered(): boolean {
    return this.wasAnsweredLate || this.response.headersSent;
  }

  follow(handled: Promise<unknown>): void {
    this.isInRoute = true;
    handled.then(
      () => this.leaveRoute(this.mayCallBack),
      // An exception filter is about to answer.
      () => this.leaveRoute(true),
    );
    if (!this.isOpen) this.watchWithoutClient();
  }

  passGuards(platformResponse: object): void {
    this.platformResponse = platformResponse;
    if (!this.isOpen) this.watchReply();
  }

  /** Plain Nest never waits for a filter, so a filter may await an event that a closed response does not send. */
  followFilter(returned: Promise<unknown>): void {
    const timeUp = (this.clientLeft ??= new Deferred()).promise.then(
      () => new Promise<void>((resolve) => startRealTimer(UNKNOWN_WORK_TIME, resolve).unref()),
    );
    this.followHandler(Promise.race([returned, timeUp]));
  }

  followHandler(returned: Promise<unknown>): void {
    const onReturn = (): void => {
      this.runningHandlers--;
      if (!this.isOpen) this.onChange(this);
    };
    this.runningHandlers++;
    returned.then(onReturn, onReturn);
    if (!this.isOpen) this.onChange(this);
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    const { headersSent, writableFinished } = this.response;
    if (!headersSent || !writableFinished) (this.clientLeft ??= new Deferred()).resolve();
    if (headersSent) return this.onChange(this);
    // A closed response emits nothing when it is answered, so the calls themselves are watched.
    const onAnswer = (): void => {
      this.wasAnsweredLate = true;
      this.endUnknownWork();
    };
    for (const method of ['writeHead', 'write', 'end'] as const) {
      beforeCall(this.response, method, onAnswer);
    }
    this.response.once('pipe', onAnswer);
    this.watchReply();
    this.watchWithoutClient();
  }

  /** `return reply.send()` waits for the end of the response, which Fastify never learns of a closed HTTP/2 stream. */
  private watchReply(): void {
    const reply = this.platformResponse;
    if (this.request.httpVersionMajor !== 2 || !isThenable(reply)) return;
    intercept(reply, 'then', (then, args) => {
      // Nest awaits the reply too, once an error has ended the route. A handler may still be running then.
      if (this.isInRoute && this.route?.answersItself) this.isStuck = true;
      this.onChange(this);
      return then(...args);
    });
  }

  private watchWithoutClient(): void {
    const { request, route } = this;
    this.endUnknownWork();
    if (!route) {
      // A body parser would wait for the rest of the body for ever.
      if (!hasBody(request) || request.readableEnded) this.expectUnknownWork();
      return;
    }
    this.isStuck = isBrokenUpload(request);
    // A `@Res()` handler that has returned by now may still answer from a callback.
    this.mayCallBack = route.answersItself;
    if (this.mayCallBack) void nextTurn().then(() => (this.mayCallBack = false));
    if (this.isStuck || (route.answersItself && !this.isInRoute)) this.expectUnknownWork();
    this.onChange(this);
  }

  private leaveRoute(mayStillAnswer: boolean): void {
    this.isInRoute = false;
    if (this.isOpen) return;
    if (mayStillAnswer) this.expectUnknownWork();
    this.onChange(this);
  }

  private expectUnknownWork(): void {
    if (this.isAnswered) return;
    if (this.unknownWork) cancelRealTimer(this.unknownWork);
    this.unknownWork = startRealTimer(UNKNOWN_WORK_TIME, () => this.endUnknownWork()).unref();
    this.onChange(this);
  }

  private endUnknownWork(): void {
    if (this.unknownWork) cancelRealTimer(this.unknownWork);
    this.unknownWork = undefined;
    this.onChange(this);
  }
}

export function nameWithoutRoute({ method }: IncomingMessage): string {
  return printable(`a ${method} request in middleware`);
}

/** Calls `listener` before each call of a method of this one response. */
export function beforeCall(
  response: ServerResponse,
  method: 'writeHead' | 'write' | 'end',
  listener: () => void,
): void {
  intercept(response as unknown as Record<typeof method, Handler>, method, (original, args) => {
    listener();
    return original(...args);
  });
}

function hasBody({ headers }: IncomingMessage): boolean {
  return Number(headers['content-length'] ?? 0) > 0 || headers['transfer-encoding'] !== undefined;
}

/** The multer of Nest 10 waits for the rest of such a body for ever, and so never calls the handler. */
function isBrokenUpload(request: IncomingMessage): boolean {
  const isMultipart = /^multipart\//i.test(request.headers['content-type'] ?? '');
  return isMultipart && !request.readableEnded && request.readableFlowing !== null;
}
