import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse, Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { AbandonedHandlers } from './abandoned-handlers.js';
import { Connection, QUIET_TIME } from './connection.js';

const INTERNAL_ERROR = 2;

/**
 * A GOAWAY refuses every stream that is on its way. So it is sent after a ping during which no
 * request came, or at the latest after the quiet time.
 */
export class Http2Connection extends Connection {
  private requests = 0;
  private drainingSince?: number;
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

  destroy(): void {
    const { session } = this;
    // Without an error code, a client takes the end of the session for the end of its streams.
    for (const { stream } of this.responses as unknown as Http2ServerResponse[]) {
      stream.destroy(new Error('The server is shutting down.'));
    }
    if (this.responses.length > 0 && !session.destroyed) session.goaway(INTERNAL_ERROR);
    session.destroy();
    this.socket.destroySoon();
  }

  windDown(now: number): void {
    if (this.drainingSince === undefined) {
      this.drainingSince = this.quietSince = now;
      this.closeWhenQuiet();
    }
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
