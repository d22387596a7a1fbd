import {
  drainSubscriber,
  type Driver,
  type DriverContext,
  type TransportServer,
} from './transport.js';

interface RedisServer extends TransportServer {
  readonly subClient: Record<'unsubscribe' | 'punsubscribe' | 'ping', () => Promise<unknown>>;
  readonly pubClient: { ping(): Promise<unknown> };
}

export function redisDriver(server: RedisServer, context: DriverContext): Driver {
  return {
    needs: ['subClient', 'pubClient'],
    async drain(limit): Promise<void> {
      const { subClient, pubClient, options } = server;
      await drainSubscriber(
        limit,
        context.runs,
        () => (options?.wildcards ? subClient.punsubscribe() : subClient.unsubscribe()),
        () => pubClient.ping(),
      );
    },
  };
}
