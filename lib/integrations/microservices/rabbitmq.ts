import { intercept } from '../../common/intercept.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { IntegrationContext } from '../integration.js';
import { drainSubscriber } from '../round-trip.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface Channel {
  consume(...args: unknown[]): Promise<{ consumerTag?: string }>;
  cancel(consumerTag: string): Promise<unknown>;
  waitForConfirms?(): Promise<void>;
}

interface RabbitServer extends TransportServer {
  setupChannel(channel: Channel, ...rest: unknown[]): unknown;
}

export class RabbitSource extends TransportSource<RabbitServer> {
  static override readonly needs = ['setupChannel'];
  private readonly watched = new WeakSet<Channel>();
  private channel?: Channel;
  private consumer?: Promise<{ consumerTag?: string }>;

  constructor(name: string, server: RabbitServer, app: IntegrationContext) {
    super(name, server, app);
    // Each reconnection brings a new channel.
    intercept(server, 'setupChannel', (setUp, args) => {
      [this.channel] = args;
      if (!this.watched.has(this.channel)) this.watch(this.channel);
      return setUp(...args);
    });
  }

  /** The broker answers also for a consumer that is gone, so the second cancel flushes the acknowledgements. */
  protected drainTransport(limit: DrainLimit): Promise<void> {
    return drainSubscriber(this.entrance, limit, {
      unsubscribe: () => this.cancel(),
      flush: () => Promise.all([this.channel?.waitForConfirms?.(), this.cancel()]),
    });
  }

  private watch(channel: Channel): void {
    this.watched.add(channel);
    intercept(channel, 'consume', (consume, args) => {
      const subscribe = async (): Promise<object> =>
        channel === this.channel ? (this.consumer = consume(...args)) : {};
      return this.subscribeWhenReady(subscribe) ?? Promise.resolve({});
    });
  }

  private async cancel(): Promise<void> {
    const tag = (await this.consumer)?.consumerTag;
    if (tag !== undefined) await this.channel?.cancel(tag);
  }
}
