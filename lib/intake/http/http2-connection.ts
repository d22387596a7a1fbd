import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { AbandonedHandlers } from './abandoned-handlers.js';
import { Connection, QUIET_TIME } from './connection.js';

/**
 * A GOAWAY refuses every stream that is on its way. So it is sent after a ping during which no
 * request came, or at the latest after the quiet time.
 */
export class Http2Connection extends Connection {
  private requests = 0;
  private drainingSince = 0;
  private quietSince = 0;

  constructor(
    socket: Socket,
    private readonly session: Http2Session,
    abandoned: AbandonedHandlers,
  ) {
    super(socket, abandoned);
  }

  override add(response: ServerResponse): void {
    super.add(response);
    this.requests++;
  }

  beginDrain(now: number): void {
    this.drainingSince = this.quietSince = now;
    this.closeWhenQuiet();
  }

  override destroy(): void {
    this.session.destroy();
    super.destroy();
  }

  protected windDown(now: number): void {
    if (now - this.drainingSince >= QUIET_TIME) this.session.close();
    if (this.responses.length > 0) this.quietSince = now;
    // A closed session waits for its client to hang up, which not every client does.
    else if (now - this.quietSince >= 2 * QUIET_TIME) this.socket.destroySoon();
  }

  private closeWhenQuiet(): void {
    const { session, requests } = this;
    if (session.closed || session.destroyed) return;
    session.ping((error) => {
      if (error || requests === this.requests) session.close();
      else this.closeWhenQuiet();
    });
  }
}
