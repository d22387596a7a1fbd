import { intercept } from '../../common/intercept.js';
import {
  drainSubscriber,
  type Driver,
  type DriverContext,
  type TransportServer,
} from './transport.js';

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

export function natsDriver(server: NatsServer, context: DriverContext): Driver | undefined {
  if (!context.has(server, 'bindEvents')) return undefined;
  const subscriptions: Subscription[] = [];
  let connection: NatsClient | undefined;

  // Nest 10 keeps no subscription.
  intercept(server, 'bindEvents', (bindEvents, [client]) => {
    connection = client;
    const restore = intercept(client, 'subscribe', (subscribe, args) => {
      subscriptions.push(subscribe(...args));
      return subscriptions.at(-1);
    });
    try {
      return bindEvents(client);
    } finally {
      restore();
    }
  });

  return {
    drain: (limit) =>
      drainSubscriber(
        limit,
        context.runs,
        () => Promise.all(subscriptions.splice(0).map((subscription) => subscription.drain())),
        () => connection?.flush(),
      ),
  };
}
