import { wait, waitForNetwork } from '../../common/wait.js';
import { streamGraceOf } from '../../entrances/answers.js';
import { QUIET_TIME } from '../../http/connection.js';
import type { Driver, DriverContext, TransportServer } from './transport.js';

interface GrpcServer extends TransportServer {
  readonly grpcClient: { tryShutdown(callback: () => void): void; forceShutdown(): void };
}

/** It is readable if its client streams, and writable if its handler does. */
interface GrpcCall {
  readonly readableEnded?: boolean;
  readonly write?: unknown;
}

export function grpcDriver(server: GrpcServer, { runs }: DriverContext): Driver {
  return {
    hasPort: true,
    needs: ['grpcClient'],

    describeAnswer(name, args) {
      const call = (args[2] ?? args[0]) as GrpcCall | undefined;
      return { name, client: call, isStream: call?.write ? 'always' : undefined };
    },

    async drain(limit): Promise<void> {
      const { signal } = limit;
      const grpc = server.grpcClient;
      const closed = new Promise<void>((resolve) => grpc.tryShutdown(() => resolve()));
      if (server.options?.gracefulShutdown) await wait(closed, { signal });
      else await waitForNetwork(streamGraceOf(limit), signal, closed);

      // A client that is still streaming by now may never end.
      runs.giveUp(({ client }) => (client as GrpcCall | undefined)?.readableEnded === false);
      await runs.finish(signal);
      await waitForNetwork(QUIET_TIME, signal, closed);
      grpc.forceShutdown();
    },
  };
}
