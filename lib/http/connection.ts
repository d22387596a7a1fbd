import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { RequestList } from './request-list.js';
import type { TrackedRequest } from './tracked-request.js';

/** How long a connection has to be silent before no request can be on its way over it. */
export const QUIET_TIME = 100;

/** What one sweep of the drain knows. */
export interface Sweep {
  /** Milliseconds since the drain began, counted in sweeps, so that a stalled process cannot mislead it. */
  readonly time: number;
  /** Whether Node is in the middle of reading a request from the socket. */
  isReading(socket: Socket): boolean;
}

/** One client's connection, and the requests that are open on it. */
export abstract class Connection {
  private readonly open = new Set<TrackedRequest>();
  private bytesSeen = 0;
  private heardAt = 0;

  constructor(
    readonly socket: Socket,
    readonly list: RequestList,
  ) {}

  /** The open requests, in the order of their arrival. */
  get requests(): TrackedRequest[] {
    return [...this.open];
  }

  /** Whether the connection has been upgraded to another protocol, such as WebSocket. */
  get isUpgraded(): boolean {
    return false;
  }

  /** Takes each request that Node emits. */
  onRequest(response: ServerResponse): void {
    this.track(response);
  }

  /** Follows the request on its own, from now on. */
  track(response: ServerResponse): TrackedRequest {
    const request: TrackedRequest = this.list.add(response, () => this.open.delete(request));
    this.open.add(request);
    return request;
  }

  /** From now on, every request of this connection is in the list. */
  trackAll(): void {}

  /** A pipelined response that never had the socket gets no `close` event. */
  onClosed(): void {
    this.trackAll();
    this.open.forEach((request) => request.close());
    this.open.clear();
  }

  /** For how long the client has sent nothing, although we would have read it. Call it in each sweep. */
  silenceAt(now: number): number {
    const { bytesRead } = this.socket;
    if (bytesRead !== this.bytesSeen || this.isHeldBack) this.heardAt = now;
    this.bytesSeen = bytesRead;
    return now - this.heardAt;
  }

  /** Whether a request has begun to arrive, and its headers are not complete yet. */
  hasPartialRequest(_sweep: Sweep): boolean {
    return false;
  }

  /** Asks the client to go elsewhere next time, where the protocol can do that and still serve. */
  discourageKeepAlive(): void {}

  /** Ends a long-lived connection as politely as its protocol allows. */
  sayGoodbye(): void {
    this.destroy();
  }

  /** Ends one request, so that its client sees that the answer is not whole. */
  abstract cut(request: TrackedRequest): void;

  /** Closes the connection at once. An answer that is cut off must not look whole to its client. */
  abstract destroy(): void;

  /** Called in each sweep of a drain. It closes the connection once that is idle. */
  abstract closeWhenIdle(sweep: Sweep): void;

  /** True while the app is not reading what the client has sent. The client's silence then says nothing. */
  protected abstract get isHeldBack(): boolean;
}
