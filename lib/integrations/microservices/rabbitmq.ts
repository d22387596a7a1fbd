import { intercept } from '../../common/intercept.js';
import {
  drainSubscriber,
  type Driver,
  type DriverContext,
  type TransportServer,
} from './transport.js';

interface Channel {
  consume(...args: unknown[]): Promise<{ consumerTag?: string }>;
  cancel(consumerTag: string): Promise<unknown>;
  waitForConfirms?(): Promise<void>;
}

interface RabbitServer extends TransportServer {
  setupChannel(channel: Channel, ...rest: unknown[]): unknown;
}

export function rabbitDriver(server: RabbitServer, context: DriverContext): Driver | undefined {
  if (!context.has(server, 'setupChannel')) return undefined;
  const watched = new WeakSet<Channel>();
  let current: Channel | undefined;
  let consumer: Promise<{ consumerTag?: string }> | undefined;

  // Each reconnection brings a new channel.
  intercept(server, 'setupChannel', (setUp, [channel, ...rest]) => {
    current = channel;
    if (!watched.has(channel)) watch(channel);
    return setUp(channel, ...rest);
  });

  function watch(channel: Channel): void {
    watched.add(channel);
    intercept(channel, 'consume', (consume, args) => {
      const subscribe = async (): Promise<object> =>
        channel === current ? (consumer = consume(...args)) : {};
      return context.whenAdmitted(subscribe) ?? Promise.resolve({});
    });
  }

  /** The broker answers also for a consumer that is gone, so a second call flushes the acknowledgements. */
  async function cancel(): Promise<void> {
    const tag = (await consumer)?.consumerTag;
    if (tag !== undefined) await current?.cancel(tag);
  }

  return {
    drain: (limit) =>
      drainSubscriber(limit, context.runs, cancel, () =>
        Promise.all([current?.waitForConfirms?.(), cancel()]),
      ),
  };
}
