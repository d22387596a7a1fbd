import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { AbandonedHandlers, type HandlerRun } from './abandoned-handlers.js';
import type { Connection } from './connection.js';
import { Http1Connection } from './http1-connection.js';
import { Http2Connection } from './http2-connection.js';

/** Knows the connections of an app's servers, and the handlers that have outlived theirs. */
export class ConnectionTracker {
  readonly servers: Set<Server> = new Set();
  readonly abandoned: AbandonedHandlers = new AbandonedHandlers();
  private readonly bySocket = new Map<Socket, Connection>();
  private readonly bySession = new WeakMap<Http2Session, Connection>();
  /** Node makes a socket's HTTP/2 session while it emits the socket. */
  private arriving?: Socket;
  private isShedding = false;

  get connections(): Connection[] {
    return [...this.bySocket.values()];
  }

  /**
   * Watches `emit` and adds no listener: one for `upgrade` would change how Node treats such
   * requests, and Socket.IO takes over the listeners for `request`.
   */
  watch(server: Server): void {
    if (this.servers.has(server)) return;
    this.servers.add(server);
    const { emit } = server as { emit: (...args: unknown[]) => boolean };
    server.emit = (...args: unknown[]): boolean => {
      this.observe(args[0], args[1], args[2]);
      return emit.apply(server, args);
    };
  }

  noteRun(response: ServerResponse, handler: HandlerRun): void {
    // The response of another adapter may not be Node's.
    const request = response.req as IncomingMessage | undefined;
    const connection = request && (this.bySocket.get(request.socket) ?? this.sessionOf(request));
    if (!connection?.noteRun(response, handler)) this.abandoned.noteLateRun(response, handler);
  }

  /** Of all connections, also those to come. */
  discourageKeepAlive(): void {
    this.isShedding = true;
    this.bySocket.forEach((connection) => connection.discourageKeepAlive());
  }

  stopShedding(): void {
    this.isShedding = false;
  }

  private observe(event: unknown, first: unknown, second: unknown): void {
    switch (event) {
      case 'request':
      case 'checkContinue':
      case 'checkExpectation':
        return this.addResponse(first as IncomingMessage, second as ServerResponse);
      case 'upgrade':
      case 'connect':
        return this.upgrade(first as IncomingMessage);
      case 'secureConnection':
        // From here on the TLS socket stands for the one below it, which only `_parent` names.
        this.bySocket.delete((first as { _parent: Socket })._parent);
        return void this.connectionOf((this.arriving = first as Socket));
      case 'connection':
        return void this.connectionOf((this.arriving = first as Socket));
      case 'session':
        return this.addSession(first as Http2Session);
    }
  }

  private addResponse(request: IncomingMessage, response: ServerResponse): void {
    if (request.httpVersionMajor === 2) this.sessionOf(request)?.add(response);
    else this.connectionOf(request.socket)?.add(response);
  }

  private sessionOf(request: IncomingMessage): Connection | undefined {
    return this.bySession.get(
      (request as unknown as Partial<Http2ServerRequest>).stream?.session as Http2Session,
    );
  }

  private upgrade(request: IncomingMessage): void {
    const connection = this.connectionOf(request.socket);
    if (connection instanceof Http1Connection) connection.upgrade();
  }

  private addSession(session: Http2Session): void {
    const socket = this.arriving;
    if (!socket || !this.bySocket.has(socket)) return;
    const connection = new Http2Connection(socket, session, this.abandoned);
    this.bySession.set(session, connection);
    this.add(socket, connection);
  }

  private connectionOf(socket: Socket): Connection | undefined {
    const known = this.bySocket.get(socket);
    // Tools that inject requests, such as serverless adapters, emit them without a real socket.
    if (known || typeof socket?.destroySoon !== 'function' || socket.destroyed) return known;
    socket.once('close', () => {
      if (this.arriving === socket) this.arriving = undefined;
      this.bySocket.get(socket)?.onClosed();
      this.bySocket.delete(socket);
    });
    return this.add(socket, new Http1Connection(socket, this.abandoned));
  }

  private add(socket: Socket, connection: Connection): Connection {
    this.bySocket.set(socket, connection);
    if (this.isShedding) connection.discourageKeepAlive();
    return connection;
  }
}
