import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { printable } from '../../common/text.js';
import type { Work } from '../../entrances/work-record.js';
import { ClientConnection, type DrainClock } from '../client-connection.js';
import { UNAVAILABLE } from './grpc-streams.js';

/** One HTTP/2 session. Its goodbye is a GOAWAY, which refuses new calls and lets the others finish. */
export class GrpcConnection extends ClientConnection {
  /** The open streams, each with its path, such as `/orders.Orders/Find`. */
  private readonly streams = new Map<ServerHttp2Stream, string | undefined>();
  private awaited: ServerHttp2Stream[] = [];

  constructor(
    protected readonly socket: Socket,
    private readonly session: ServerHttp2Session,
  ) {
    super();
    socket.once('close', () => this.onClosed());
    session.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => {
      this.streams.set(stream, headers[':path']);
      stream.once('close', () => this.streams.delete(stream));
    });
  }

  /** A call is over when its status is sent, even if its client never closes its own half. */
  protected override get hasWork(): boolean {
    return this.unfinished.length > 0;
  }

  /** HTTP/2 keeps a reply back until the client has asked for more. */
  protected override get hasUnwrittenData(): boolean {
    return this.unsent.length > 0;
  }

  override lossesAtCut(clock: DrainClock): Work[] {
    const { unsent } = this;
    if (unsent.length === 0) return super.lossesAtCut(clock);
    return unsent.map((stream) => ({
      name: `a reply of ${printable(String(this.streams.get(stream)))}`,
      count: 1,
    }));
  }

  destroy(): void {
    // We destroy the socket and not the session, which would end its streams with a code on which no
    // client tries again.
    this.socket.destroy();
  }

  protected override onDrainBegin(): void {
    this.awaited = this.unfinished;
    // The server's own GOAWAY misses a session whose TLS handshake was still under way.
    this.session.close();
  }

  /** The session ends with its last stream, and a client that streams may leave its own half open. */
  protected sayGoodbye(): void {
    this.streams.forEach((_path, stream) => stream.close());
    if (this.awaited.every(wasCut)) this.noteCutStream();
  }

  private get unfinished(): ServerHttp2Stream[] {
    return [...this.streams.keys()].filter(({ closed, state }) => !closed && !state.localClose);
  }

  private get unsent(): ServerHttp2Stream[] {
    return this.unfinished.filter(({ writableLength }) => writableLength > 0);
  }
}

function wasCut({ sentTrailers, sentHeaders }: ServerHttp2Stream): boolean {
  return (sentTrailers ?? sentHeaders)?.['grpc-status'] === UNAVAILABLE.code;
}
