import type { DrainLimit } from '../../entrances/entrance.js';
import { drainSubscriber } from '../round-trip.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface RedisServer extends TransportServer {
  readonly subClient: Record<'unsubscribe' | 'punsubscribe' | 'ping', () => Promise<unknown>>;
  readonly pubClient: { ping(): Promise<unknown> };
}

export class RedisSource extends TransportSource<RedisServer> {
  protected override readonly needsWhenListening = ['subClient', 'pubClient'];

  protected drainTransport(limit: DrainLimit): Promise<void> {
    const { subClient, pubClient, options } = this.server;
    return drainSubscriber(this.entrance, limit, {
      unsubscribe: () => (options?.wildcards ? subClient.punsubscribe() : subClient.unsubscribe()),
      flush: () => pubClient.ping(),
    });
  }
}
