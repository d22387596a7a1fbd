import type { Socket } from 'node:net';
import { type Handler, intercept } from '../../common/intercept.js';
import type { Answer } from '../../entrances/answers.js';
import type { Entrance } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import type { Work } from '../../entrances/work-record.js';
import { QUIET_TIME } from '../../http/connection.js';
import { ClientConnection, type DrainClock } from '../client-connection.js';

const END_OF_JSON = '}'.charCodeAt(0);
/** A read can end at a brace by chance. After this many in a row, the client has no backlog. */
const WHOLE_READS = 8;

/** A client of the TCP transport. The goodbye is a half-close, so that events on their way are still read. */
export class TcpConnection extends ClientConnection {
  private readonly answers = new Map<HandlerCounter, Answer>();
  private wholeReads = WHOLE_READS;

  constructor(
    protected readonly socket: Socket,
    private readonly entrance: Entrance,
    hasJsonFrames: boolean,
  ) {
    super();
    socket.once('close', () => this.onClosed());
    if (hasJsonFrames) socket.on('data', (chunk: Buffer | string) => this.noteRead(chunk));
  }

  /** After a half-close Node emits no `drain`, and without that Nest would never read the socket again. */
  protected override get hasUnwrittenData(): boolean {
    return super.hasUnwrittenData || this.socket.writableNeedDrain;
  }

  /** Nest keeps messages back while too many handlers run, and drops those if the socket is destroyed. */
  protected override get isHeldBack(): boolean {
    return this.entrance.hasRunningHandlers;
  }

  /** The fast path: made once for each handler, so that a message allocates nothing for its connection. */
  answerFor(handler: HandlerCounter): Answer {
    let answer = this.answers.get(handler);
    if (!answer) {
      answer = { handler, connection: this, onValue: () => this.noteReply(handler.name) };
      this.answers.set(handler, answer);
    }
    return answer;
  }

  override lossesAtCut(clock: DrainClock): Work[] {
    const isArriving = this.isStillSending(clock) && (this.isLeaving || !this.hasCaughtUp);
    const input = isArriving ? [{ name: 'what a client was still sending', count: 1 }] : [];
    return [...super.lossesAtCut(clock), ...input];
  }

  destroy(): void {
    this.socket.destroy();
  }

  /**
   * Many proxies drop what they still hold of a client's data when the server half-closes. A link that
   * is behind shows in reads that end inside a message, so the goodbye waits for those to stop.
   * A connection from the accept queue has not been read at all yet.
   */
  protected override isCatchingUp(silence: number): boolean {
    const isNew = !this.socket.readableDidRead;
    return (isNew || this.wholeReads < WHOLE_READS) && silence < QUIET_TIME;
  }

  protected sayGoodbye(): void {
    this.socket.end();
    // A write after the end would destroy the socket, with the replies that are still in the kernel.
    intercept(this.socket as unknown as { write: Handler }, 'write', () => {
      this.entrance.lose(
        [{ name: 'data for a client', count: 1 }],
        'The TCP transport wrote to a connection that its drain had closed',
        'Send it from the handler of a request, as its result.',
      );
      return true;
    });
  }

  private noteRead(chunk: Buffer | string): void {
    const last =
      typeof chunk === 'string' ? chunk.charCodeAt(chunk.length - 1) : chunk[chunk.length - 1];
    this.wholeReads = last === END_OF_JSON ? this.wholeReads + 1 : 0;
  }
}
