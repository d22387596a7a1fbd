import type { IncomingMessage, ServerResponse } from 'node:http';
import { showError, showStack } from '../common/error-text.js';
import { type Handler, intercept } from '../common/intercept.js';
import { logger } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import type { Entrance } from '../entrances/entrance.js';
import { STREAM_SILENCE } from '../entrances/stream-limits.js';
import type { ConnectionTracker } from './connection-tracker.js';
import { beforeCall, type TrackedRequest, UNKNOWN_WORK_TIME } from './tracked-request.js';

export type IsLongLived = (request: IncomingMessage) => boolean | undefined;

/**
 * How a drain treats a request.
 * - `ordinary`: it is waited for.
 * - `endless`: it is known never to end, so it is ended at once, and cleanly.
 * - `stream`: an event stream that may or may not end. It goes on while it sends, for a while.
 */
export type RequestKind = 'ordinary' | 'endless' | 'stream';

/** The responses of GraphQL subscriptions. Each function tells whether all results so far are written. */
const subscriptions = new WeakMap<ServerResponse, () => boolean>();

/** Declares a response endless, whatever its method. A drain ends it as soon as `mayEnd` returns true. */
export function markSubscription(response: ServerResponse, mayEnd: () => boolean): void {
  subscriptions.set(response, mayEnd);
}

/** Tells the kinds of request apart, for one drain. */
export class RequestKinds {
  private readonly verdicts = new WeakMap<TrackedRequest, boolean | undefined>();

  constructor(private readonly isLongLived: IsLongLived | undefined) {}

  of(tracked: TrackedRequest): RequestKind {
    const { request, response, route } = tracked;
    if (subscriptions.has(response)) return 'endless';
    const isEndless = this.ask(tracked) ?? (isSocketIoPoll(request) || undefined);
    const mayBeEventStream = route?.isSse === true || acceptsOnlyEvents(request);
    if (isEndless === false || (mayBeEventStream && tracked.isInSetUp)) return 'ordinary';
    if (isEndless) return 'endless';
    if (request.method !== 'GET') return 'ordinary';
    if (isEventStream(response)) return 'stream';
    const mayStillStream = !response.headersSent && (!route || route.isSse || route.answersItself);
    return mayBeEventStream && mayStillStream ? 'stream' : 'ordinary';
  }

  /** Calls the app's `isLongLived`: once for each request, and only in a drain. */
  private ask(tracked: TrackedRequest): boolean | undefined {
    const { isLongLived, verdicts } = this;
    if (!isLongLived || verdicts.has(tracked)) return verdicts.get(tracked);
    let verdict: unknown;
    try {
      verdict = isLongLived(tracked.request);
    } catch (error) {
      logger.error(`isLongLived threw for ${tracked.name}: ${showError(error)}`, showStack(error));
    }
    verdicts.set(tracked, typeof verdict === 'boolean' ? verdict : undefined);
    return verdicts.get(tracked);
  }
}

const STREAM_FIX =
  'To have it ended at once and cleanly, return true for its request from the option isLongLived. If it ends by itself, return false, and it is waited for.';

/** Ends the streams of one drain, each in its own way and at its own time. */
export class StreamEnder {
  private readonly sentAt = new WeakMap<TrackedRequest, number>();
  /** The time at which each stream was ended, or was found without its client. */
  private readonly endedAt = new WeakMap<TrackedRequest, number>();
  private now = 0;

  constructor(
    private readonly tracker: ConnectionTracker,
    private readonly entrance: Entrance,
    private readonly streamTime: number,
  ) {}

  /** Called in each sweep, with the time since the drain began. Returns whether the stream holds the drain. */
  sweep(tracked: TrackedRequest, kind: 'endless' | 'stream', now: number): boolean {
    this.now = now;
    if (kind === 'endless') this.endCleanly(tracked);
    else if (!this.endedAt.has(tracked) && this.isOutOfTime(tracked)) this.cut(tracked);

    const endedAt = this.endedAt.get(tracked);
    if (endedAt === undefined) return kind === 'stream' || this.mayBeInMiddleware(tracked);
    // The handler gets a moment to clean up. One that never learns of the end must not hold the drain.
    if (now - endedAt < UNKNOWN_WORK_TIME) return true;
    // A stream that was cut for its silence may have a handler that is still at work, and will save its result.
    if (kind === 'stream' && !tracked.isOpen && now < this.streamTime) return true;
    // A client that does not read the end of the stream must not hold the drain either.
    if (tracked.isOpen) this.tracker.connectionOf(tracked)?.cut(tracked);
    this.tracker.requests.drop(tracked);
    return false;
  }

  /** Ends a stream that may be endless, so that its client sees the cut. */
  cut(tracked: TrackedRequest): void {
    if (this.endedAt.has(tracked)) return;
    this.endedAt.set(tracked, this.now);
    this.entrance.noteCutStream(tracked.name, STREAM_FIX);
    if (!tracked.isOpen) return this.tracker.requests.drop(tracked);
    const connection = this.tracker.connectionOf(tracked);
    if (connection) connection.cut(tracked);
    else tracked.response.destroy();
  }

  /**
   * Ends an endless stream cleanly. A stream that has sent no headers yet is closed at the end of the
   * drain.
   */
  private endCleanly(tracked: TrackedRequest): void {
    const { response } = tracked;
    if (this.endedAt.has(tracked)) return;
    if (!tracked.isOpen) return void this.endedAt.set(tracked, this.now);
    // A response that the app has ended is a whole answer, however long its client takes to read it.
    if (!response.headersSent || response.writableEnded) return;
    // The answer to a poll is whole too, even while it is still being compressed.
    if (isSocketIoPoll(tracked.request) || subscriptions.get(response)?.() === false) return;
    this.endedAt.set(tracked, this.now);
    response.on('error', ignore).end();
    // The app goes on writing until it learns of the end. Over HTTP/2, such a write would reset the stream
    // with an error.
    intercept(response as unknown as { write: Handler }, 'write', () => true);
  }

  private isOutOfTime(tracked: TrackedRequest): boolean {
    const { response } = tracked;
    if (tracked.isOpen && response.writableEnded) return false;
    if (!this.sentAt.has(tracked)) {
      this.sentAt.set(tracked, this.now);
      beforeCall(response, 'write', () => this.sentAt.set(tracked, this.now));
    }
    // Silence says nothing before the stream has begun, nor after its client has left.
    const canSend = tracked.isOpen && isEventStream(response) && response.writableLength === 0;
    if (!canSend) this.sentAt.set(tracked, this.now);
    const silence = this.now - (this.sentAt.get(tracked) as number);
    return this.now >= this.streamTime || silence >= STREAM_SILENCE;
  }

  /** Middleware that checks a session is a part of the set-up too, but nothing tells when it is done. */
  private mayBeInMiddleware({ route, request }: TrackedRequest): boolean {
    return !route && acceptsOnlyEvents(request) && this.now < UNKNOWN_WORK_TIME;
  }
}

/** Socket.IO's long poll stands in for a socket: it is answered only when there is a message. */
function isSocketIoPoll({ method, url = '' }: IncomingMessage): boolean {
  return method === 'GET' && /[?&]EIO=/.test(url) && /[?&]transport=polling/.test(url);
}

function acceptsOnlyEvents({ headers }: IncomingMessage): boolean {
  return headers.accept === 'text/event-stream';
}

/** Headers given to `writeHead()` alone are kept only as the text that was sent. */
function isEventStream(response: ServerResponse): boolean {
  const sent = (response as { _header?: unknown })._header;
  const type = `content-type: ${String(response.getHeader('content-type'))}`;
  return /^content-type:\s*text\/event-stream/im.test(
    typeof sent === 'string' ? `${sent}\n${type}` : type,
  );
}
