import type { IncomingMessage, ServerResponse } from 'node:http';
import { ignore } from '../../common/deferred.js';
import { Connection, QUIET_TIME } from './connection.js';
import { beforeCall } from './responses.js';

/** A WebSocket close frame with the status 1001, "going away". */
const GOING_AWAY = Uint8Array.of(0x88, 0x02, 0x03, 0xe9);

export class Http1Connection extends Connection {
  /** Any byte beyond these is the beginning of another request. */
  private bytesAtRest = 0;
  /** Set during a drain. */
  private quietSince?: number;
  private upgradedTo?: string;

  override get isLongLived(): boolean {
    return this.upgradedTo !== undefined || super.isLongLived;
  }

  override add(response: ServerResponse): void {
    super.add(response);
    if (this.quietSince !== undefined) this.closeAfter(response);
  }

  upgrade({ headers }: IncomingMessage): void {
    this.upgradedTo = headers.upgrade?.toLowerCase() ?? 'tunnel';
  }

  beginDrain(now: number): void {
    this.quietSince = now;
    this.responses.forEach((response) => this.closeAfter(response));
  }

  override sayGoodbye(): void {
    const { socket, upgradedTo } = this;
    if (upgradedTo === undefined || !socket.writable) return this.destroy();
    // Node has taken its own error listener off an upgraded socket.
    socket.on('error', ignore);
    if (upgradedTo === 'websocket' && socket.bytesWritten > 0) socket.write(GOING_AWAY);
    socket.end();
  }

  protected windDown(now: number): void {
    if (this.upgradedTo !== undefined) return;
    const isBusy = this.responses.length > 0 || this.socket.bytesRead > this.bytesAtRest;
    if (isBusy) this.quietSince = now;
    else if (now - (this.quietSince ?? now) >= QUIET_TIME) this.socket.destroySoon();
  }

  protected override release(response: ServerResponse): void {
    super.release(response);
    this.bytesAtRest = this.socket.bytesRead;
    // An early answer, such as a 413, leaves the rest of its request to arrive.
    if (!response.req.complete) {
      response.req.once('end', () => (this.bytesAtRest = this.socket.bytesRead));
    }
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
