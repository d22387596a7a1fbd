import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { ignore } from '../common/promises.js';
import { Connection, QUIET_TIME } from './connection.js';
import { beforeCall } from './responses.js';

/** The status with which a WebSocket tells its client to reconnect elsewhere. */
export const GOING_AWAY = 1001;

/** A connection that speaks HTTP/1, or did so until an upgrade. */
export class Http1Connection extends Connection {
  /** Any byte beyond these may be the beginning of another request. */
  private bytesAtRest = 0;
  private quietSince?: number;
  private isShedding = false;
  private wasUpgraded = false;

  override get isUpgraded(): boolean {
    return this.wasUpgraded;
  }

  override add(response: ServerResponse): void {
    super.add(response);
    if (this.isShedding) this.closeAfter(response);
  }

  upgrade(): void {
    this.wasUpgraded = true;
  }

  override discourageKeepAlive(): void {
    if (!this.isShedding) this.responses.forEach((response) => this.closeAfter(response));
    this.isShedding = true;
  }

  /**
   * We write no close frame ourselves: it could land in the middle of a frame that the socket's
   * owner is writing.
   */
  override sayGoodbye(): void {
    const { socket } = this;
    if (!this.wasUpgraded || !socket.writable) return void socket.destroy();
    // Node has taken its own error listener off an upgraded socket.
    socket.on('error', ignore);
    const owner = webSocketOf(socket);
    if (owner) owner.close(GOING_AWAY);
    else socket.end();
  }

  destroy(): void {
    const { socket, responses } = this;
    // For an HTTP/1.0 client, such as nginx by default, an orderly close is the end of the body.
    if (responses.some(({ headersSent }) => headersSent)) reset(socket);
    socket.destroy();
  }

  windDown(now: number): void {
    const isBusy = this.responses.length > 0 || this.hasBegunRequest;
    if (isBusy || this.quietSince === undefined) this.quietSince = now;
    else if (now - this.quietSince >= QUIET_TIME) this.socket.destroySoon();
  }

  protected override release(response: ServerResponse): void {
    super.release(response);
    this.bytesAtRest = this.socket.bytesRead;
    // An early answer, such as a 413, leaves the rest of its request to arrive.
    if (!response.req.complete) {
      response.req.once('end', () => (this.bytesAtRest = this.socket.bytesRead));
    }
  }

  /** Blank lines between requests begin none, which only Node's parser can tell. */
  private get hasBegunRequest(): boolean {
    return this.socket.bytesRead > this.bytesAtRest && isParsing(this.socket) !== false;
  }

  /** Only the last of pipelined responses may close the connection, or the others are lost. */
  private closeAfter(response: ServerResponse): void {
    beforeCall(response, 'writeHead', () => {
      if (this.responses.at(-1) === response && !response.headersSent) {
        response.setHeader('Connection', 'close');
      }
    });
  }
}

/** Whether Node is in the middle of a request on this socket. Undefined if it does not tell. */
function isParsing({
  parser,
}: Socket & { parser?: { duration?(): number } | null }): boolean | undefined {
  return parser?.duration && parser.duration() > 0;
}

/** The package ws, which all of Nest's adapters use, marks the sockets that it owns. */
function webSocketOf(socket: Socket): { close(status: number): void } | undefined {
  const key = Object.getOwnPropertySymbols(socket).find(
    ({ description }) => description === 'websocket',
  );
  const owner = key && (socket as unknown as Record<symbol, { close?: unknown } | undefined>)[key];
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
