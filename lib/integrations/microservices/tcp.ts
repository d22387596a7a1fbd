import type { Server, Socket } from 'node:net';
import { ignore } from '../../common/promises.js';
import { nextTurn } from '../../common/timers.js';
import { waitForNetwork } from '../../common/wait.js';
import { QUIET_TIME } from '../../http/connection.js';
import type { Driver, DriverContext, TransportServer } from './transport.js';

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
export function tcpDriver(transport: TcpServer, context: DriverContext): Driver | undefined {
  if (!context.has(transport, 'server')) return undefined;
  const { server } = transport;
  const { runs } = context;
  const sockets = new Map<Socket | undefined, Promise<void>>();

  server.on(transport.options?.tlsOptions ? 'secureConnection' : 'connection', (socket: Socket) => {
    const closed = new Promise<void>((resolve) => socket.once('close', () => resolve()));
    sockets.set(socket, closed);
    socket.once('close', () => sockets.delete(socket));
  });

  async function hangUp(socket: Socket, closed: Promise<void>, signal: AbortSignal): Promise<void> {
    await runs.finishBegun(signal, socket);
    await nextTurn();
    // A promise that has resolved to an Observable goes on as that.
    await runs.finishBegun(signal, socket);
    await nextTurn();
    // Half-closed, so that events which are on their way are still read.
    socket.end();
    do await waitForNetwork(2 * QUIET_TIME, signal, closed);
    while (!socket.destroyed && socket.writableLength > 0 && !signal.aborted);
    socket.destroy();
  }

  return {
    hasPort: true,
    describeAnswer: (name, args) => ({ name, client: socketOf(args) }),
    refuse: async (args) => sockets.get(socketOf(args)),

    async drain({ signal }): Promise<void> {
      // Nest listens again after a close that it has not asked for, if it has `retryAttempts`.
      const closeTransport = (): void => void context.close().catch(ignore);
      server.prependOnceListener('close', closeTransport).close();
      await Promise.all(
        Array.from(sockets, ([socket, closed]) => hangUp(socket as Socket, closed, signal)),
      );
      server.off('close', closeTransport);
      closeTransport();
      await runs.finish(signal);
    },
  };
}
