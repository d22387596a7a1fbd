import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse, Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { nextTurn } from '../common/timers.js';
import { Connection, QUIET_TIME, type Sweep } from './connection.js';
import type { RequestList } from './request-list.js';
import type { TrackedRequest } from './tracked-request.js';

const INTERNAL_ERROR = 2;

/**
 * A GOAWAY refuses every stream that is on its way. So it is sent after a ping during which no
 * request came, or at the latest after the quiet time.
 */
export class Http2Connection extends Connection {
  private requestCount = 0;
  private drainingSince?: number;
  private busyAt = 0;

  constructor(
    socket: Socket,
    private readonly session: Http2Session,
    list: RequestList,
  ) {
    super(socket, list);
  }

  protected get isHeldBack(): boolean {
    return this.requests.some(({ request }) => request.readableLength > 0);
  }

  override onRequest(response: ServerResponse): void {
    super.onRequest(response);
    this.requestCount++;
  }

  /** Without an error code, a client takes the end of a stream for the end of its answer. */
  cut({ response }: TrackedRequest): void {
    (response as unknown as Http2ServerResponse).stream.destroy(
      new Error('The server is shutting down.'),
    );
  }

  destroy(): void {
    const { session, requests } = this;
    requests.forEach((request) => this.cut(request));
    if (requests.length > 0 && !session.destroyed) session.goaway(INTERNAL_ERROR);
    session.destroy();
    this.socket.destroySoon();
  }

  closeWhenIdle({ time }: Sweep): void {
    if (this.drainingSince === undefined) {
      this.drainingSince = this.busyAt = time;
      this.closeWhenQuiet();
    }
    if (time - this.drainingSince >= QUIET_TIME) this.session.close();
    if (this.requests.length > 0) this.busyAt = time;
    // A closed session waits for its client to hang up, which not every client does.
    else if (time - this.busyAt >= 2 * QUIET_TIME) this.socket.destroySoon();
  }

  private closeWhenQuiet(): void {
    const { session, requestCount } = this;
    if (session.closed || session.destroyed) return;
    session.ping((error) => {
      // Node 20 corrupts its heap if a session is closed inside the callback of a ping.
      void nextTurn().then(() => {
        if (error || requestCount === this.requestCount) session.close();
        else this.closeWhenQuiet();
      });
    });
  }
}
