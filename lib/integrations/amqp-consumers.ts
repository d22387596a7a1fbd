import { randomUUID } from 'node:crypto';
import { intercept } from '../common/intercept.js';
import { nextTurn } from '../common/timers.js';
import type { Admission } from '../entrances/admissions.js';
import type { Entrance } from '../entrances/entrance.js';
import type { HeldMessage, HeldMessages } from '../entrances/held-messages.js';
import { RoundTrip, type Subscriber } from './subscriber-drain.js';

interface ConsumeOptions {
  readonly consumerTag?: string;
  readonly noAck?: boolean;
}

/** It gets `null` when the broker has cancelled the consumer. */
type OnMessage = (message: object | null) => unknown;

/** A channel of the package amqplib. */
export interface Channel {
  readonly connection?: { readonly stream?: { readonly bytesRead?: number } };
  consume(
    queue: string,
    onMessage: OnMessage,
    options?: ConsumeOptions,
    ...rest: unknown[]
  ): Promise<{ consumerTag: string }>;
  cancel(consumerTag: string, ...rest: unknown[]): Promise<unknown>;
  checkQueue(queue: string): Promise<unknown>;
  nack(message: object, allUpTo: false, requeue: true): void;
  waitForConfirms?(): Promise<void>;
  once(event: 'close', listener: () => void): unknown;
}

/** The options of amqplib's `assertQueue()`. Each has a second spelling in `arguments`. */
export interface QueueOptions {
  readonly autoDelete?: boolean;
  readonly expires?: number;
  readonly messageTtl?: number;
  readonly maxLength?: number;
  readonly arguments?: Readonly<Record<string, unknown>>;
}

/** What an integration knows of a queue that its handlers consume. */
export interface Queue {
  /** The name of its handlers, for the log. */
  readonly name: string;
  readonly admission: Admission;
  readonly options: QueueOptions;
}

interface Consumer {
  readonly channel: Channel;
  readonly queue: Queue;
  readonly tag: string;
  readonly noAck: boolean;
  /** `finishing` means cancelled for a pause, while what the broker has already given up is still run. */
  state: 'waiting' | 'consuming' | 'finishing' | 'cancelled';
  consume(): Promise<unknown>;
  cancel(): Promise<unknown>;
}

/**
 * The consumers on the channels of one AMQP connection, for Nest's RabbitMQ transport and for
 * golevelup's package. A consumer is registered with the broker only while its handlers may run.
 */
export class AmqpConsumers implements Subscriber {
  private readonly consumers = new Set<Consumer>();
  private readonly watched = new WeakSet<Channel>();
  private readonly closed = new WeakSet<Channel>();
  /** The open channels that have had a consumer, each with the way to make a round trip on it. */
  private readonly used = new Map<Channel, () => Promise<unknown>>();
  private readonly channelOfHeld = new WeakMap<HeldMessage, Channel>();
  private requeued = 0;

  constructor(
    private readonly entrance: Entrance,
    private readonly held: HeldMessages,
    /** Gives nothing for a queue that the app consumes by hand. */
    private readonly findQueue: (name: string) => Queue | undefined,
  ) {}

  /** Whether a pause is still running the messages that arrive ahead of the answer to its cancel. */
  get isFinishing(): boolean {
    return [...this.consumers].some(({ state }) => state === 'finishing');
  }

  /** Each reconnection brings a new channel, on which the package consumes again. */
  watch(channel: Channel): void {
    if (this.watched.has(channel)) return;
    this.watched.add(channel);
    channel.once('close', () => this.forget(channel));
    const cancel = channel.cancel.bind(channel);

    // A consumer that the app has cancelled stays cancelled after a pause.
    intercept(channel, 'cancel', (original, args) => {
      for (const consumer of this.consumers) {
        if (consumer.channel === channel && consumer.tag === args[0]) {
          this.consumers.delete(consumer);
        }
      }
      return original(...args);
    });
    intercept(channel, 'consume', async (consume, args) => {
      const [name, onMessage, options, ...rest] = args;
      const queue = this.findQueue(name);
      if (!queue) return consume(...args);
      // The package waits for the tag, so a consumer that is held needs it in advance.
      const consumerTag = options?.consumerTag || randomUUID();
      const deliver: OnMessage = (message) => this.deliver(consumer, message, onMessage);
      const consumer: Consumer = {
        channel,
        queue,
        tag: consumerTag,
        noAck: Boolean(options?.noAck),
        state: 'waiting',
        consume: () => consume(name, deliver, { ...options, consumerTag }, ...rest),
        cancel: () => cancel(consumerTag),
      };
      await this.add(consumer, name);
      return { consumerTag };
    });
  }

  /** Cancelling would delete a temporary queue, so its deliveries wait in memory. */
  async pause(signal: AbortSignal): Promise<void> {
    const paused = [...this.consumers].filter(
      ({ state, queue }) =>
        state === 'consuming' && queue.admission.isPaused && !isTemporary(queue.options),
    );
    if (paused.length === 0) return;
    for (const consumer of paused) consumer.state = 'finishing';
    const cancelled = new RoundTrip(() => Promise.allSettled(paused.map((each) => each.cancel())));
    await cancelled.wait(signal, () => this.bytesRead());
    // The last delivery has yet to get from the package to its handler.
    await nextTurn();
    for (const consumer of paused) {
      consumer.state = 'cancelled';
      this.consumeWhenReady(consumer);
    }
    this.reportRequeued();
  }

  async unsubscribe(): Promise<void> {
    const active = [...this.consumers].filter(({ state }) => state === 'consuming');
    for (const consumer of active) consumer.state = 'cancelled';
    await Promise.allSettled(active.map((consumer) => consumer.cancel()));
    this.reportRequeued();
  }

  async flush(): Promise<void> {
    if (!this.isConnected()) throw new Error('The connection has closed.');
    await Promise.all(
      Array.from(this.used, async ([channel, roundTrip]) => {
        await Promise.all([channel.waitForConfirms?.(), roundTrip()]);
      }),
    );
  }

  isConnected(): boolean {
    return this.used.size > 0;
  }

  bytesRead(): number | undefined {
    const [channel] = this.used.keys();
    return channel?.connection?.stream?.bytesRead;
  }

  keepsMessages(): boolean {
    return [...this.consumers].every(keepsMessages);
  }

  private async add(consumer: Consumer, queueName: string): Promise<void> {
    const { entrance } = this;
    const { admission, options } = consumer.queue;
    if (entrance.isClosed) return;
    this.consumers.add(consumer);
    const needsConsumer = admission.isPaused ? expires(options) : dropsWaitingMessages(options);
    if (admission.isOpen || (needsConsumer && !entrance.isSkipped)) return this.consume(consumer);
    this.consumeWhenReady(consumer);
    // Plain Nest would fail here and now if the queue were missing.
    await this.failIfRefused(consumer.channel, consumer.channel.checkQueue(queueName));
  }

  private consumeWhenReady(consumer: Consumer): void {
    const consume = (): unknown => this.failIfRefused(consumer.channel, this.consume(consumer));
    this.entrance.openInBackground(consume, consumer.queue.admission);
  }

  /** A refusal has an AMQP code. After a lost connection the package reconnects, and consumes again. */
  private async failIfRefused(channel: Channel, request: Promise<unknown>): Promise<void> {
    try {
      await request;
    } catch (error) {
      const isRefusal = typeof (error as { code?: unknown }).code === 'number';
      if (isRefusal || !this.closed.has(channel)) throw error;
    }
  }

  private async consume(consumer: Consumer): Promise<void> {
    if (!this.consumers.has(consumer)) return;
    consumer.state = 'consuming';
    // The broker answers a cancel also for a consumer that is gone, so a second one is a round trip.
    this.used.set(consumer.channel, () => consumer.cancel());
    await consumer.consume();
  }

  private deliver(consumer: Consumer, message: object | null, onMessage: OnMessage): unknown {
    const { channel, queue, state, noAck } = consumer;
    if (message === null) {
      this.consumers.delete(consumer);
      return onMessage(message);
    }
    if (state !== 'consuming' && keepsMessages(consumer)) return this.requeue(channel, message);
    if (queue.admission.isOpen || state === 'finishing') return onMessage(message);

    const held: HeldMessage = {
      name: queue.name,
      admission: queue.admission,
      canBeReturned: keepsMessages(consumer),
      isUnacknowledged: !noAck,
      run: () => void onMessage(message),
    };
    if (!noAck) this.channelOfHeld.set(held, channel);
    return this.held.add(held);
  }

  private requeue(channel: Channel, message: object): void {
    this.requeued++;
    try {
      channel.nack(message, false, true);
    } catch {
      // The channel is closing, which returns the message too.
    }
  }

  private reportRequeued(): void {
    this.entrance.giveBack(this.requeued, 'of its messages, which are back in their queue');
    this.requeued = 0;
  }

  private forget(channel: Channel): void {
    this.closed.add(channel);
    this.used.delete(channel);
    for (const each of this.consumers) if (each.channel === channel) this.consumers.delete(each);
    this.held.forget((message) => this.channelOfHeld.get(message) === channel);
  }
}

function keepsMessages({ noAck, queue }: Consumer): boolean {
  return !noAck && !queue.options.autoDelete;
}

function expires(options: QueueOptions): boolean {
  return (options.expires ?? options.arguments?.['x-expires']) !== undefined;
}

function isTemporary(options: QueueOptions): boolean {
  return Boolean(options.autoDelete) || expires(options);
}

/** Without a consumer, such a queue would lose messages during a slow boot that plain Nest receives. */
function dropsWaitingMessages(options: QueueOptions): boolean {
  const { messageTtl, maxLength, arguments: given = {} } = options;
  const limits = ['x-message-ttl', 'x-max-length', 'x-max-length-bytes'].map((key) => given[key]);
  return expires(options) || [messageTtl, maxLength, ...limits].some((each) => each !== undefined);
}
