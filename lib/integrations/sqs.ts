import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import { wait, waitForNetwork } from '../common/wait.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import { findMethods, type ProviderMethod } from '../nest/methods.js';
import type { Attach } from './integration.js';

const HANDLER = Symbol.for('SQS_CONSUMER_METHOD');
const POLL_INTERVAL = 10;

interface Consumer {
  /** A poll lasts until its messages are handled and deleted. */
  readonly status: { readonly isPolling: boolean };
  readonly abortController?: AbortController;
  start(): void;
  stop(): void;
  receiveMessage(request: unknown): Promise<unknown>;
  handleMessage?: Handler;
  handleMessageBatch?: Handler;
}

interface Registered {
  readonly instance: Consumer;
  readonly stopOptions?: { readonly abort?: boolean };
}

/** One consumer of the package sqs-consumer as an entrance. */
class ConsumerSource implements Source {
  readonly phase = Phases.WORKERS;
  isOpen = true;
  private readonly entrance: Entrance;
  private isWanted = false;
  private isReceiving = false;

  constructor(
    readonly name: string,
    private readonly registered: Registered,
    { provider, key }: ProviderMethod,
    gate: Gate,
  ) {
    const consumer = registered.instance;
    this.entrance = gate.add(this);
    const handler = this.entrance.handler(`${provider.name}.${tokenName(key)}`, [provider]);
    const admission = this.entrance.admit([provider]);
    intercept(consumer, 'start', (start) => {
      this.isWanted = true;
      this.entrance.openWhenReady(() => this.isWanted && this.isOpen && start(), admission);
    });
    intercept(consumer, 'stop', (stop, args) => ((this.isWanted = false), stop(...args)));
    intercept(consumer, 'receiveMessage', (receive, args) => this.receive(receive(...args)));
    const handle = consumer.handleMessageBatch ? 'handleMessageBatch' : 'handleMessage';
    intercept(consumer as Required<Consumer>, handle, (call, args) =>
      handler.run(() => call(...args)),
    );
  }

  /**
   * SQS may have given messages to a poll that is aborted, and then hides them for a while. So a poll
   * gets half the time to end by itself, unless the app has asked for an abort.
   */
  async drain({ signal, timeout }: DrainLimit): Promise<void> {
    const { instance: consumer, stopOptions } = this.registered;
    const polled = async (): Promise<void> => {
      while (consumer.status.isPolling && !signal.aborted)
        await waitForNetwork(POLL_INTERVAL, signal);
    };
    this.isOpen = false;
    consumer.stop();
    const ended = polled();
    await wait(ended, {
      timeout: stopOptions?.abort ? 0 : timeout / 2,
      onGiveUp: () => this.isReceiving && consumer.abortController?.abort(),
    });
    await ended;
    await this.entrance.finish(signal);
  }

  /** The consumer would emit our abort as an error, which ends a process that has no listener for it. */
  private async receive(response: Promise<unknown>): Promise<unknown> {
    this.isReceiving = true;
    try {
      return await response;
    } catch (error) {
      if (this.isOpen || !this.registered.instance.abortController?.signal.aborted) throw error;
      return {};
    } finally {
      this.isReceiving = false;
    }
  }
}

export const attach: Attach = (services, app) => ({
  beforeHooks(): void {
    const handlers = findMethods(app.container, (method) => Reflect.hasMetadata(HANDLER, method));
    for (const { instance } of services) {
      if (!app.has(instance, 'consumers')) return;
      // The service lists each consumer before it starts any.
      intercept(
        (instance as { consumers: Map<string, Registered> }).consumers,
        'set',
        (set, [name, registered]) => {
          const handler = handlers.find(
            ({ method }) =>
              (Reflect.getMetadata(HANDLER, method) as { name: string }).name === name,
          );
          if (
            handler &&
            app.has(registered.instance, 'start', 'stop', 'status', 'receiveMessage')
          ) {
            new ConsumerSource(`SQS consumer "${name}"`, registered, handler, app.gate);
          }
          return set(name, registered);
        },
      );
    }
  },
});
