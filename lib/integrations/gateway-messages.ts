import { isObservable } from 'rxjs';
import type { Handler } from '../common/intercept.js';
import { ignore } from '../common/promises.js';
import { type Answer, Answers } from '../entrances/answers.js';
import type { CallCounter } from '../entrances/call-counter.js';
import type { Entrance } from '../entrances/entrance.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { StreamLimits } from '../entrances/stream-limits.js';
import type { ClientConnections } from './client-connections.js';
import { SocketIoConnection } from './socket-io-connection.js';
import type { GatewayWsConnection } from './ws-connection.js';

export type GatewayConnection = GatewayWsConnection | SocketIoConnection;

/** One `@SubscribeMessage()` method. */
export interface GatewayMethod {
  readonly handler: HandlerCounter;
  readonly calls?: CallCounter;
  /** Whether it has ever returned something to send. Unknown until its first call has ended. */
  replies?: boolean;
}

/** In the shape in which Nest's own filter tells a client of an error. */
const STREAM_CUT = {
  event: 'exception',
  data: { status: 'error', message: 'The service is shutting down.' },
};

/** What Socket.IO itself tells a gateway when a client leaves. No client can send these. */
const DISCONNECT_EVENTS: unknown[] = ['disconnecting', 'disconnect'];

/**
 * Runs the messages of gateways. Once a connection is leaving, no further reply can be sent over it.
 * A request is then not run, and its sender learns that from the close. An event is still run, because
 * its sender would never learn of its loss.
 */
export class GatewayMessages {
  private readonly answers: Answers;

  constructor(
    private readonly entrance: Entrance,
    private readonly connections: ClientConnections<GatewayConnection>,
    streams: StreamLimits,
  ) {
    // Nest 10 would throw an error of the Observable as uncaught, so the error is sent as a value.
    this.answers = new Answers(streams, (stream) => {
      stream.next(STREAM_CUT);
      stream.complete();
    });
  }

  /** Returns what to bind to one client in place of Nest's `callback`. */
  wrap(
    message: unknown,
    callback: Handler,
    method: GatewayMethod,
    connection: GatewayConnection,
  ): Handler {
    const { handler, calls: methodCalls } = method;
    const isSocketIo = connection instanceof SocketIoConnection;
    if (isSocketIo && DISCONNECT_EVENTS.includes(message)) {
      return (...args) => this.runDetached({ handler }, callback, args);
    }

    // Without an acknowledgement, Socket.IO sends only a value that names its event.
    const learnFrom = (value: unknown): boolean => {
      const isReply = isSocketIo ? Boolean((value as { event?: unknown })?.event) : value != null;
      method.replies ||= isReply;
      return isReply;
    };
    const onValue = (value: unknown): void => {
      learnFrom(value);
      if (value != null) connection.noteReply(handler.name);
    };
    const answer: Answer = { handler, connection, methodCalls, onValue };

    return (...args) => {
      if (!isSocketIo) this.noteMessage(connection);
      // Once the drain is over, Nest's hooks close what a handler would use.
      if (this.entrance.isClosed && !this.connections.isDraining) return undefined;
      if (!connection.isLeaving) return this.answers.follow(answer, callback, undefined, args);
      const isEvent = isSocketIo
        ? typeof args[1] !== 'function' && !method.replies
        : method.replies === false;
      if (!isEvent) return this.connections.noteRefused();
      const onLateValue = (value: unknown): void => {
        if (learnFrom(value)) this.loseReply(handler);
      };
      return this.runDetached({ handler, onValue: onLateValue }, callback, args);
    };
  }

  /** The drain learns of a client that reports no close only when it sends something. */
  private noteMessage(connection: GatewayWsConnection): void {
    if (connection.isLeaving) return connection.restoreReadyState();
    if (connection.reportsClose || !this.entrance.isClosed) return;
    if (this.connections.isDraining) this.connections.add(connection);
    else connection.destroy();
  }

  /** Behind an interceptor, the method runs only on a subscription, and Nest drops its own when the socket closes. */
  private async runDetached(answer: Answer, callback: Handler, args: unknown[]): Promise<void> {
    const result = await this.answers.follow(answer, callback, undefined, args);
    if (isObservable(result)) result.subscribe({ error: ignore });
  }

  private loseReply({ name }: HandlerCounter): void {
    this.entrance.lose(
      [{ name: `a reply of ${name}`, count: 1 }],
      'A gateway could not answer a message that arrived while its socket was closing',
      'Let the handler answer always or never. A handler that answers is then not run on a closing socket.',
    );
  }
}
