import type { Server, Socket } from 'node:net';
import { isObject } from '../../common/instance-inspection.js';
import { type Handler, intercept } from '../../common/intercept.js';
import { ignore, isThenable } from '../../common/promises.js';
import { nextTurn } from '../../common/timers.js';
import type { Answer } from '../../entrances/answers.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { AcceptQueue } from '../../http/accept-queue.js';
import { ClientConnections } from '../client-connections.js';
import type { IntegrationContext } from '../integration.js';
import { TcpConnection } from './tcp-connection.js';
import { watchSockets } from './tls-handshake.js';
import { type TransportServer, TransportSource } from './transport-source.js';

/** Nest's wrapper, which cuts the bytes into messages. */
interface MessageSocket {
  readonly socket: Socket;
}

interface Packet {
  /** An event has none. */
  readonly id?: unknown;
}

interface TcpServer extends TransportServer {
  readonly server: Server;
  readonly deserializer: { deserialize(message: unknown, ...rest: unknown[]): unknown };
  handleMessage(socket: MessageSocket, message: unknown, ...rest: unknown[]): Promise<unknown>;
  getGracePeriod?(): number;
}

/**
 * A request that comes during the drain is not run, and fails when its connection closes. An event
 * is run, since its sender would never learn of its loss.
 */
export class TcpSource extends TransportSource<TcpServer> {
  static override readonly needs = ['server', 'deserializer', 'handleMessage'];
  protected override readonly listensOnPort = true;
  private readonly connections = new ClientConnections(this.entrance);
  private readonly bySocket = new WeakMap<object, TcpConnection>();
  private isAcceptQueueEmpty = false;

  constructor(name: string, server: TcpServer, app: IntegrationContext) {
    super(name, server, app);
    watchSockets(server.server, this.connections, (socket) => {
      const connection = new TcpConnection(socket, this.entrance, !server.options?.socketClass);
      this.bySocket.set(socket, connection);
      this.connections.add(connection);
    });
  }

  get isBusy(): boolean {
    return this.connections.isBusy;
  }

  /** Meanwhile Node also reads the requests that wait in the kernel, so those are still run. */
  async prepareDrain(): Promise<void> {
    if (!this.isOpen) return;
    const queue = new AcceptQueue([this.server.server]);
    await queue.empty();
    queue.release();
    this.isAcceptQueueEmpty = true;
    void nextTurn().then(() => (this.isAcceptQueueEmpty = false));
  }

  override cut(): void {
    super.cut();
    this.connections.cut();
  }

  protected override describeAnswer(handler: HandlerCounter, args: readonly unknown[]): Answer {
    const context = args[1] as { getSocketRef?(): MessageSocket } | undefined;
    const socket = context?.getSocketRef?.().socket;
    return (socket && this.bySocket.get(socket)?.answerFor(handler)) ?? { handler };
  }

  protected async drainTransport(limit: DrainLimit): Promise<void> {
    const { server } = this;
    // The drain may begin seconds after its phase, if an HTTP request has needed the transport.
    if (!this.isAcceptQueueEmpty) await this.prepareDrain();
    const restorers = [
      ...this.refuseRequests(),
      // With `retryAttempts`, Nest listens again after a close that it has not asked for. Its own emits the event anew.
      intercept(
        server.server as unknown as { emit: Handler },
        'emit',
        (emit, args) => args[0] === 'close' || emit(...args),
      ),
    ];
    server.server.close();
    await this.connections.drain(limit);
    restorers.forEach((restore) => restore());

    // With `gracefulShutdown`, Nest 12 would wait a second time for the handlers that have run out of time.
    const restore = intercept(server as Required<TcpServer>, 'getGracePeriod', () => 0);
    this.closeTransport().catch(ignore);
    restore();
  }

  /**
   * Drops a request before Nest sees it. In a handler it would be too late: nothing there tells a
   * request from an event, and an unanswered request would use up Nest's `maxConcurrentMessages`.
   */
  private refuseRequests(): (() => void)[] {
    const { server, connections } = this;
    /** A deserializer may not be able to read one message twice. */
    const packets = new WeakMap<object, Packet>();
    return [
      intercept(
        server.deserializer,
        'deserialize',
        (deserialize, args) => packets.get(args[0] as object) ?? deserialize(...args),
      ),
      intercept(server, 'handleMessage', async (handle, args) => {
        const [{ socket }, message] = args;
        if (!this.bySocket.get(socket)?.hasCaughtUp) return handle(...args);
        const result = server.deserializer.deserialize(message);
        // Nest has to count a message before the next one of the same read is emitted, so no needless await.
        const packet = (isThenable(result) ? await result : result) as Packet;
        if (packet.id !== undefined) return connections.noteRefused();
        if (isObject(message)) packets.set(message, packet);
        return handle(...args);
      }),
    ];
  }
}
