import { intercept } from '../../common/intercept.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { IntegrationContext } from '../integration.js';
import { drainSubscriber } from '../round-trip.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface Subscription {
  drain(): Promise<void>;
}

interface NatsClient {
  subscribe(...args: unknown[]): Subscription;
  flush(): Promise<void>;
}

interface NatsServer extends TransportServer {
  bindEvents(client: NatsClient): unknown;
}

export class NatsSource extends TransportSource<NatsServer> {
  static override readonly needs = ['bindEvents'];
  /** Nest 10 keeps no subscription. */
  private readonly subscriptions: Subscription[] = [];
  private client?: NatsClient;

  constructor(name: string, server: NatsServer, app: IntegrationContext) {
    super(name, server, app);
    intercept(server, 'bindEvents', (bindEvents, args) => {
      [this.client] = args;
      const restore = intercept(this.client, 'subscribe', (subscribe, subscribeArgs) => {
        this.subscriptions.push(subscribe(...subscribeArgs));
        return this.subscriptions.at(-1);
      });
      try {
        return bindEvents(...args);
      } finally {
        restore();
      }
    });
  }

  protected drainTransport(limit: DrainLimit): Promise<void> {
    return drainSubscriber(this.entrance, limit, {
      unsubscribe: () => Promise.all(this.subscriptions.splice(0).map((each) => each.drain())),
      flush: () => this.client?.flush(),
    });
  }
}
