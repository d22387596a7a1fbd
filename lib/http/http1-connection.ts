import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { isObject } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';
import { ignore } from '../common/promises.js';
import type { RouteProgress } from '../nest/route-handlers.js';
import { Connection, QUIET_TIME, type Sweep } from './connection.js';
import { findBySymbol } from './servers.js';
import type { KnownRoute, TrackedRequest } from './tracked-request.js';

/** The status with which a WebSocket tells its client to reconnect elsewhere. */
export const GOING_AWAY = 1001;

interface NodeSocket extends Socket {
  /** The response that is using the socket, until that response has finished. */
  readonly _httpMessage?: ServerResponse | null;
  readonly parser?: { readonly incoming?: IncomingMessage | null } | null;
}

/**
 * A connection that speaks HTTP/1, or did so until an upgrade.
 *
 * The fast path: following a request to its end needs an object and a listener, which cost an empty
 * handler 3 to 5% of its throughput. So an ordinary request only overwrites two fields here, and
 * Node's own note on the socket says which response is open. That request is tracked only if the
 * socket closes under it, or a shutdown begins.
 */
export class Http1Connection extends Connection implements RouteProgress {
  declare readonly socket: NodeSocket;
  private hasUntracked = false;
  private untrackedRoute?: KnownRoute;
  private untrackedRun?: Promise<unknown>;
  private tracksAll = false;
  private isClosing = false;
  private wasUpgraded = false;
  private bytesAtLastSweep?: number;
  private busyAt = 0;

  override get isUpgraded(): boolean {
    return this.wasUpgraded;
  }

  protected get isHeldBack(): boolean {
    return this.socket.isPaused();
  }

  override onRequest(response: ServerResponse): void {
    if (this.tracksAll || this.socket._httpMessage !== response) {
      // A pipelined request waits behind another, and has to come after it in the list.
      this.trackAll();
      return void this.track(response);
    }
    this.hasUntracked = true;
    this.untrackedRoute = this.untrackedRun = undefined;
  }

  /** Returns whether the request can stay untracked. If so, pass Nest's promise to `follow()`. */
  noteRoute(response: ServerResponse, route: KnownRoute): boolean {
    if (!this.isUntracked(response) || route.answersItself || route.isSse) return false;
    this.untrackedRoute = route;
    return true;
  }

  follow(handled: Promise<unknown>): void {
    const response = this.socket._httpMessage;
    if (this.hasUntracked) this.untrackedRun = handled;
    // An interceptor has had the request tracked in the meantime.
    else if (response) this.list.find(response)?.follow(handled);
  }

  isUntracked(response: ServerResponse): boolean {
    return this.hasUntracked && this.socket._httpMessage === response;
  }

  override track(response: ServerResponse): TrackedRequest {
    const wasUntracked = this.isUntracked(response);
    const request = super.track(response);
    if (wasUntracked) {
      this.hasUntracked = false;
      request.route = this.untrackedRoute;
      if (this.untrackedRun) request.follow(this.untrackedRun);
      this.untrackedRoute = this.untrackedRun = undefined;
    }
    if (this.isClosing) this.closeAfter(request);
    return request;
  }

  override trackAll(): void {
    const response = this.socket._httpMessage;
    this.tracksAll = true;
    if (response && this.hasUntracked) this.track(response);
    this.hasUntracked = false;
  }

  upgrade(): void {
    this.wasUpgraded = true;
  }

  override discourageKeepAlive(): void {
    if (this.isClosing) return;
    this.trackAll();
    this.isClosing = true;
    this.requests.forEach((request) => this.closeAfter(request));
  }

  /** After an early answer, such as a 413, nobody waits for the rest of that request. */
  override hasPartialRequest(sweep: Sweep): boolean {
    const { socket } = this;
    if (this.wasUpgraded || this.requests.length > 0 || socket.bytesRead === 0) return false;
    return socket.parser?.incoming?.complete !== false && sweep.isReading(socket);
  }

  /** We write no close frame ourselves: it could land in the middle of a frame that the socket's owner is writing. */
  override sayGoodbye(): void {
    const { socket } = this;
    if (!this.wasUpgraded || !socket.writable) return void socket.destroy();
    // Node has taken its own error listener off an upgraded socket.
    socket.on('error', ignore);
    const owner = webSocketOf(socket);
    if (owner) owner.close(GOING_AWAY);
    else socket.end();
  }

  cut(): void {
    this.destroy();
  }

  destroy(): void {
    // For an HTTP/1.0 client, such as nginx by default, an orderly close is the end of the body.
    if (this.requests.some(({ response }) => response.headersSent)) reset(this.socket);
    this.socket.destroy();
  }

  closeWhenIdle(sweep: Sweep): void {
    const { bytesRead } = this.socket;
    const isBusy = this.requests.length > 0 || this.hasPartialRequest(sweep);
    if (isBusy || bytesRead !== this.bytesAtLastSweep) this.busyAt = sweep.time;
    else if (sweep.time - this.busyAt >= QUIET_TIME) this.socket.destroySoon();
    this.bytesAtLastSweep = bytesRead;
  }

  /** Only the last of pipelined responses may close the connection, or the others are lost. */
  private closeAfter(request: TrackedRequest): void {
    const { response } = request;
    intercept(response as unknown as { writeHead: Handler }, 'writeHead', (writeHead, args) => {
      if (response.headersSent) return writeHead(...args);
      if (this.requests.at(-1) === request) {
        response.setHeader('Connection', 'close');
        return writeHead(...args.map(withoutConnectionHeader));
      }
      // From Nest 12.8, the Express adapter closes after every response of a shutdown that lacks this header.
      if (response.shouldKeepAlive && !response.hasHeader('Connection')) {
        response.setHeader('Connection', 'keep-alive');
      }
      return writeHead(...args);
    });
  }
}

/** Headers that are passed to `writeHead()` win over `setHeader()`. They come as an object or as a list. */
function withoutConnectionHeader(headers: unknown): unknown {
  const isOther = (name: unknown): boolean => String(name).toLowerCase() !== 'connection';
  if (!isObject(headers)) return headers;
  if (!Array.isArray(headers)) {
    return Object.fromEntries(Object.entries(headers).filter(([name]) => isOther(name)));
  }
  const flat: unknown[] = Array.isArray(headers[0]) ? headers.flat() : headers;
  return flat.filter((_, index) => isOther(flat[index - (index % 2)]));
}

/** The package ws, which all of Nest's adapters use, marks the sockets that it owns. */
export function webSocketOf(socket: Socket): { close(status: number): void } | undefined {
  const owner = findBySymbol(socket, 'websocket') as { close?: unknown } | undefined;
  return typeof owner?.close === 'function'
    ? (owner as { close(status: number): void })
    : undefined;
}

function reset(socket: Socket & { _parent?: Socket }): void {
  try {
    (socket._parent ?? socket).resetAndDestroy();
  } catch {
    // Only TCP can be reset, and this may be a Unix socket.
  }
}
