import { intercept } from '../../common/intercept.js';
import type { IntegrationContext } from '../integration.js';
import type { Subscriber } from '../subscriber-drain.js';
import { SubscriberSource } from './subscriber-source.js';
import type { TransportServer } from './transport-source.js';

/** What Nest 11 sleeps with `gracefulShutdown`, unless `gracePeriod` is set. */
const GRACE_PERIOD = 10_000;

interface Subscription {
  drain(): Promise<void>;
}

interface NatsClient {
  readonly protocol?: { readonly connected?: boolean };
  subscribe(...args: unknown[]): Subscription;
  flush(): Promise<void>;
  stats(): { readonly inBytes: number };
}

interface NatsServer extends TransportServer {
  readonly waitForGracePeriod?: unknown;
  bindEvents(client: NatsClient, ...rest: unknown[]): unknown;
}

export class NatsSource extends SubscriberSource<NatsServer> {
  static override readonly needs = ['bindEvents'];
  protected readonly subscriber: Subscriber = {
    unsubscribe: () => Promise.all(this.subscriptions.splice(0).map((each) => each.drain())),
    flush: () => this.client?.flush(),
    isConnected: () => this.client?.protocol?.connected !== false,
    bytesRead: () => this.client?.stats().inBytes,
    keepsMessages: () => false,
  };
  /** Nest 10 keeps no list of its own. */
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

  /** NATS is the only broker for which Nest 11 has `gracefulShutdown`. */
  override get plainNestWait(): number {
    const { options, waitForGracePeriod } = this.server;
    if (!options?.gracefulShutdown || !waitForGracePeriod) return super.plainNestWait;
    return Number(options.gracePeriod ?? GRACE_PERIOD);
  }
}
