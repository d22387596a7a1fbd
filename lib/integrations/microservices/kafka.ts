import { intercept } from '../../common/intercept.js';
import { wait } from '../../common/wait.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { IntegrationContext } from '../integration.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface Consumer {
  run(options: unknown): Promise<void>;
  stop(): Promise<void>;
}

interface KafkaServer extends TransportServer {
  bindEvents(consumer: Consumer): Promise<void>;
  sendMessage(...args: unknown[]): Promise<unknown>;
}

export class KafkaSource extends TransportSource<KafkaServer> {
  static override readonly needs = ['bindEvents', 'sendMessage'];

  private consumer?: Consumer;

  constructor(name: string, server: KafkaServer, app: IntegrationContext) {
    super(name, server, app);
    const replies = this.entrance.handler('a reply', []);
    intercept(server, 'bindEvents', (bindEvents, args) => {
      [this.consumer] = args;
      intercept(this.consumer, 'run', (run, runArgs) =>
        this.subscribeWhenReady(() => run(...runArgs)),
      );
      return bindEvents(...args);
    });
    intercept(server, 'sendMessage', (send, args) => replies.run(() => send(...args)));
  }

  /** The consumer's `disconnect()` waits for the message in hand. */
  override get plainNestWait(): number {
    return Infinity;
  }

  protected async drainTransport({ signal }: DrainLimit): Promise<void> {
    // It finishes the message in hand and commits its offset. The producer stays, for the replies.
    if (this.consumer) await wait(this.consumer.stop(), { signal });
    await this.entrance.finish(signal);
  }
}
