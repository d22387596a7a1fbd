import type { Server, Socket } from 'node:net';
import { ignore } from '../../common/promises.js';
import { nextTurn } from '../../common/timers.js';
import { waitForNetwork } from '../../common/wait.js';
import type { Answer } from '../../entrances/answers.js';
import { CallCounter, finishBegun } from '../../entrances/call-counter.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { QUIET_TIME } from '../../http/connection.js';
import type { IntegrationContext } from '../integration.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface TcpServer extends TransportServer {
  readonly server: Server;
}

function socketOf([, context]: readonly unknown[]): Socket | undefined {
  return (context as { getSocketRef?(): { socket: Socket } } | undefined)?.getSocketRef?.().socket;
}

/**
 * A request that comes during the drain is not run, and fails when its connection closes. An event
 * is run, since its sender would never learn of its loss.
 */
export class TcpSource extends TransportSource<TcpServer> {
  static override readonly needs = ['server'];
  protected override readonly listensOnPort = true;
  private readonly sockets = new Map<
    Socket | undefined,
    { closed: Promise<void>; calls: CallCounter }
  >();

  constructor(name: string, server: TcpServer, app: IntegrationContext) {
    super(name, server, app);
    server.server.on(
      server.options?.tlsOptions ? 'secureConnection' : 'connection',
      (socket: Socket) => {
        const closed = new Promise<void>((resolve) => socket.once('close', () => resolve()));
        this.sockets.set(socket, { closed, calls: new CallCounter() });
        socket.once('close', () => this.sockets.delete(socket));
      },
    );
  }

  protected override describeAnswer(handler: HandlerCounter, args: readonly unknown[]): Answer {
    return { handler, connection: this.sockets.get(socketOf(args))?.calls };
  }

  protected override async refuse(args: readonly unknown[]): Promise<unknown> {
    return this.sockets.get(socketOf(args))?.closed;
  }

  protected async drainTransport({ signal }: DrainLimit): Promise<void> {
    const { server } = this.server;
    // Nest listens again after a close that it has not asked for, if it has `retryAttempts`.
    const closeTransport = (): void => void this.closeTransport().catch(ignore);
    server.prependOnceListener('close', closeTransport).close();
    await Promise.all(
      Array.from(this.sockets, ([socket, { closed, calls }]) =>
        hangUp(socket as Socket, calls, closed, signal),
      ),
    );
    server.off('close', closeTransport);
    closeTransport();
    await this.entrance.finish(signal);
  }
}

async function hangUp(
  socket: Socket,
  calls: CallCounter,
  closed: Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  await finishBegun([calls], signal);
  await nextTurn();
  // A promise that has resolved to an Observable goes on as that.
  await finishBegun([calls], signal);
  await nextTurn();
  // Half-closed, so that events which are on their way are still read.
  socket.end();
  do await waitForNetwork(2 * QUIET_TIME, signal, closed);
  while (!socket.destroyed && socket.writableLength > 0 && !signal.aborted);
  socket.destroy();
}
