import type { Subscriber } from '../subscriber-drain.js';
import { SubscriberSource } from './subscriber-source.js';
import type { TransportServer } from './transport-source.js';

/** A client of the package ioredis. */
interface RedisClient extends Record<'unsubscribe' | 'punsubscribe' | 'ping', () => unknown> {
  readonly status: string;
  readonly stream?: { readonly bytesRead: number };
}

interface RedisServer extends TransportServer {
  readonly subClient: RedisClient;
  readonly pubClient: RedisClient;
}

export class RedisSource extends SubscriberSource<RedisServer> {
  protected override readonly needsWhenListening = ['subClient', 'pubClient'];
  protected readonly subscriber: Subscriber = {
    unsubscribe: () => {
      const { subClient, options } = this.server;
      return options?.wildcards ? subClient.punsubscribe() : subClient.unsubscribe();
    },
    flush: () => this.server.pubClient.ping(),
    isConnected: () => this.server.pubClient.status === 'ready',
    bytesRead: () => this.server.subClient.stream?.bytesRead,
    keepsMessages: () => false,
  };
}
