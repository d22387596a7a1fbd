import { intercept } from '../../common/intercept.js';
import { wait } from '../../common/wait.js';
import type { Driver, DriverContext, TransportServer } from './transport.js';

interface Consumer {
  run(options: unknown): Promise<void>;
  stop(): Promise<void>;
}

interface KafkaServer extends TransportServer {
  bindEvents(consumer: Consumer): Promise<void>;
  sendMessage(...args: unknown[]): Promise<unknown>;
}

export function kafkaDriver(server: KafkaServer, context: DriverContext): Driver | undefined {
  if (!context.has(server, 'bindEvents', 'sendMessage')) return undefined;
  const { runs } = context;
  let current: Consumer | undefined;

  intercept(server, 'bindEvents', (bindEvents, [consumer]) => {
    current = consumer;
    intercept(consumer, 'run', (run, [options]) => context.whenAdmitted(() => run(options)));
    return bindEvents(consumer);
  });
  intercept(server, 'sendMessage', (send, args) => runs.count('a reply', () => send(...args)));

  return {
    async drain({ signal }): Promise<void> {
      // It finishes the message in hand and commits its offset. The producer stays, for the replies.
      if (current) await wait(current.stop(), { signal });
      await runs.finish(signal);
    },
  };
}
