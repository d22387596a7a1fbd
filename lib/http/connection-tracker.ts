import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { readUncached } from '../common/instance-inspection.js';
import type { RouteProgress } from '../nest/route-handlers.js';
import type { Connection } from './connection.js';
import { Http1Connection } from './http1-connection.js';
import { Http2Connection } from './http2-connection.js';
import { RequestList } from './request-list.js';
import type { KnownRoute, TrackedRequest } from './tracked-request.js';

/**
 * The connection is kept on the socket itself, which a request has at hand anyway. A `Map` would cost
 * each request a look-up.
 */
const CONNECTION = Symbol('connection');

type MarkedSocket = Socket & { [CONNECTION]?: Connection };

/** Knows the connections of an app's servers, and the requests that are followed one by one. */
export class ConnectionTracker {
  readonly servers: Set<Server> = new Set();
  readonly requests: RequestList = new RequestList();
  private readonly bySocket = new Map<Socket, Connection>();
  private readonly bySession = new WeakMap<Http2Session, Connection>();
  /**
   * The socket that the server is emitting. Node makes its HTTP/2 session during that call, which tells
   * us that the two belong together.
   */
  private arriving?: Socket;
  private isClosing = false;

  get connections(): Connection[] {
    return [...this.bySocket.values()];
  }

  /** Whether the HTTP drain has told clients to go elsewhere, and is not over. */
  get discouragesKeepAlive(): boolean {
    return this.isClosing;
  }

  /**
   * Watches `emit` and adds no listener: one for `upgrade` would change how Node treats such
   * requests, and Socket.IO takes over the listeners for `request`.
   */
  watch(server: Server): void {
    if (this.servers.has(server)) return;
    this.servers.add(server);
    const { emit } = server as { emit: (...args: unknown[]) => boolean };
    const observe = this.observe.bind(this);
    // Every request comes through here, so this is written by hand: `intercept()` would allocate for each.
    server.emit = function (event: unknown, first?: unknown, second?: unknown): boolean {
      observe(event, first, second);
      // eslint-disable-next-line prefer-rest-params -- passes on all arguments, without an array
      return Reflect.apply(emit, server, arguments) as boolean;
    };
  }

  /** The fast path for a request that has reached one of Nest's routes. Returns nothing if the request has to be tracked. */
  noteUntracked(response: ServerResponse, route: KnownRoute): RouteProgress | undefined {
    const socket: MarkedSocket | null = readUncached(response, 'socket');
    const connection = socket?.[CONNECTION];
    const isOurs = connection instanceof Http1Connection && connection.list === this.requests;
    return isOurs && connection.noteRoute(response, route) ? connection : undefined;
  }

  /**
   * Follows one request on its own. It may have come through another app's server, in which this app
   * is mounted, or through a tool that injects requests.
   */
  track(response: ServerResponse): TrackedRequest {
    const known = this.requests.find(response);
    if (known) return known;
    const connection = this.bySocket.get(response.socket as Socket);
    if (connection instanceof Http1Connection && connection.isUntracked(response)) {
      return connection.track(response);
    }
    const request = this.requests.add(response);
    // Not every tool that injects a request closes its response.
    response.once('finish', () => request.close());
    if (response.writableFinished || response.destroyed) request.close();
    return request;
  }

  connectionOf({ request }: TrackedRequest): Connection | undefined {
    return this.bySocket.get(request.socket) ?? this.sessionOf(request);
  }

  /** Asks the clients of all connections, also of later ones, to close after their next response. */
  discourageKeepAlive(): void {
    this.isClosing = true;
    this.bySocket.forEach((connection) => connection.discourageKeepAlive());
  }

  allowKeepAlive(): void {
    this.isClosing = false;
  }

  private observe(event: unknown, first: unknown, second: unknown): void {
    switch (event) {
      case 'request':
      case 'checkContinue':
      case 'checkExpectation':
        return this.addRequest(first as IncomingMessage, second as ServerResponse);
      case 'upgrade':
      case 'connect':
        return this.upgrade(first as IncomingMessage);
      case 'secureConnection':
        // From here on the TLS socket stands for the one below it, which only `_parent` names.
        this.bySocket.delete((first as { _parent: Socket })._parent);
        return void this.addSocket((this.arriving = first as Socket));
      case 'connection':
        return void this.addSocket((this.arriving = first as Socket));
      case 'session':
        return this.addSession(first as Http2Session);
    }
  }

  private addRequest(request: IncomingMessage, response: ServerResponse): void {
    const connection =
      request.httpVersionMajor === 2 ? this.sessionOf(request) : this.addSocket(request.socket);
    connection?.onRequest(response);
  }

  private sessionOf(request: IncomingMessage): Connection | undefined {
    return this.bySession.get(
      (request as unknown as Partial<Http2ServerRequest>).stream?.session as Http2Session,
    );
  }

  private upgrade(request: IncomingMessage): void {
    const connection = this.addSocket(request.socket);
    if (connection instanceof Http1Connection) connection.upgrade();
  }

  private addSession(session: Http2Session): void {
    const socket = this.arriving;
    if (!socket || !this.bySocket.has(socket)) return;
    const connection = new Http2Connection(socket, session, this.requests);
    this.bySession.set(session, connection);
    this.add(socket, connection);
  }

  private addSocket(socket: MarkedSocket): Connection | undefined {
    const marked = socket?.[CONNECTION];
    if (marked?.list === this.requests) return marked;
    return this.bySocket.get(socket) ?? this.addNewSocket(socket);
  }

  private addNewSocket(socket: Socket): Connection | undefined {
    // Tools that inject requests, such as serverless adapters, emit them without a real socket.
    if (typeof socket?.destroySoon !== 'function' || socket.destroyed) return undefined;
    // Our listener has to come first, since Node's own listener takes the open response off the socket.
    socket.prependOnceListener('close', () => {
      if (this.arriving === socket) this.arriving = undefined;
      this.bySocket.get(socket)?.onClosed();
      this.bySocket.delete(socket);
    });
    return this.add(socket, new Http1Connection(socket, this.requests));
  }

  private add(socket: MarkedSocket, connection: Connection): Connection {
    this.bySocket.set(socket, connection);
    socket[CONNECTION] = connection;
    if (this.isClosing) connection.discourageKeepAlive();
    return connection;
  }
}
