import type { Server, Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { Work } from '../../entrances/work-record.js';
import { ClientConnection } from '../client-connection.js';
import type { ClientConnections } from '../client-connections.js';

/** A connection whose TLS handshake is under way. The drain waits for that, unless the client is silent. */
class TlsHandshake extends ClientConnection {
  constructor(protected readonly socket: Socket) {
    super();
    socket.once('close', () => this.onClosed());
  }

  /** The TLS socket takes its place. */
  finish(): void {
    this.onClosed();
  }

  override lossesAtCut(): Work[] {
    return [];
  }

  destroy(): void {
    this.socket.destroy();
  }

  protected sayGoodbye(): void {}
}

/** Calls `onSocket` for each client of a server with or without TLS, before the server's own listeners. */
export function watchSockets(
  server: Server,
  connections: ClientConnections,
  onSocket: (socket: Socket) => void,
): void {
  if (!(server instanceof TlsServer)) return void server.prependListener('connection', onSocket);
  const handshakes = new WeakMap<object, TlsHandshake>();
  server.on('connection', (socket: Socket) => {
    const handshake = new TlsHandshake(socket);
    handshakes.set(socket, handshake);
    connections.add(handshake);
  });
  server.prependListener('secureConnection', (socket: Socket & { _parent?: Socket }) => {
    onSocket(socket);
    handshakes.get(socket._parent ?? socket)?.finish();
  });
}
