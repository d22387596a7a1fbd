import { intercept } from '../../common/intercept.js';
import { printable } from '../../common/text.js';
import { wait } from '../../common/wait.js';
import type { Admission } from '../../entrances/admissions.js';
import { CallCounter, finishBegun } from '../../entrances/call-counter.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { Work } from '../../entrances/work-record.js';
import type { IntegrationContext } from '../integration.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface Partition {
  readonly topic: string;
  readonly partition: number;
}

/** The instrumentation events of kafkajs, which are emitted synchronously. */
interface Events {
  START_BATCH_PROCESS: Partition & { readonly firstOffset: string | null };
  COMMIT_OFFSETS: { topics: { topic: string; partitions: { partition: number }[] }[] };
  GROUP_JOIN: unknown;
}

interface RunOptions {
  readonly autoCommit?: boolean;
  readonly eachMessage?: (payload: Partition, ...rest: unknown[]) => Promise<unknown>;
}

interface Consumer extends Record<
  'pause' | 'resume',
  (topics: { topic: string; partitions: number[] }[]) => void
> {
  readonly events: Record<keyof Events, string>;
  on(event: string, listener: (event: { payload: never }) => void): unknown;
  run(options: RunOptions, ...rest: unknown[]): Promise<void>;
  paused(): { topic: string; partitions: number[] }[];
  seek(position: Partition & { offset: string }): void;
  stop(): Promise<void>;
}

interface KafkaServer extends TransportServer {
  bindEvents(consumer: Consumer, ...rest: unknown[]): Promise<void>;
  sendMessage(...args: unknown[]): Promise<unknown>;
}

/**
 * The consumer joins its group when it does on plain Nest, because that fixes where a new group begins
 * to read. A partition whose handler may not run is paused when its first messages arrive.
 */
export class KafkaSource extends TransportSource<KafkaServer> {
  static override readonly needs = ['bindEvents', 'sendMessage'];
  private readonly messagesInHand = new CallCounter();
  /** The partitions whose messages were passed on to Nest, and the paused ones, by `keyOf()`. */
  private readonly reading = new Map<string, Partition>();
  private readonly paused = new Set<string>();
  /** With `autoCommit`: the messages of each partition that are done, and not yet committed. */
  private readonly uncommitted = new Map<string, Work>();
  private consumer?: Consumer;

  constructor(name: string, server: KafkaServer, app: IntegrationContext) {
    super(name, server, app);
    intercept(server, 'bindEvents', (bindEvents, args) => {
      if (app.has(args[0], 'events', 'seek', 'pause')) this.watch(args[0]);
      return bindEvents(...args);
    });
    const replies = this.entrance.handler('a reply', []);
    intercept(server, 'sendMessage', (send, args) =>
      replies.run(() => send(...args).catch((error: unknown) => this.noteFailedReply(error))),
    );
  }

  /** The consumer's `disconnect()` waits for a message in hand. Nest 12 then gives the replies `gracePeriod`. */
  override get plainNestWait(): number {
    const { options, normalizeGracePeriod } = this.server;
    if (this.messagesInHand.running > 0) return Infinity;
    return normalizeGracePeriod?.call(this.server, options?.gracePeriod) ?? 0;
  }

  /** kafkajs leaves a batch after the current message, once the partition is paused. */
  pause(): void {
    const alreadyPaused = new Set(
      this.consumer
        ?.paused()
        .flatMap(({ topic, partitions }) =>
          partitions.map((partition) => keyOf({ topic, partition })),
        ),
    );
    // A partition that the app has paused stays paused afterwards.
    for (const [key, partition] of this.reading) {
      if (this.isHeld(partition) && !alreadyPaused.has(key)) this.pausePartition(partition);
    }
  }

  override cut(): void {
    super.cut();
    this.reportUncommitted(this.entrance.fixForTimeout);
  }

  /** After `stop()`, kafkajs ignores a handler's `commitOffsets()`. So the handlers finish first. */
  protected async drainTransport(limit: DrainLimit): Promise<void> {
    const { signal } = limit;
    this.pause();
    await finishBegun([this.messagesInHand], signal);
    await this.entrance.finish(signal);
    await this.entrance.finishListeners(limit);
    // This commits, and leaves the group. The producer stays until Nest closes the transport.
    if (this.consumer) await wait(this.consumer.stop(), { signal });
    this.reportUncommitted('Check the connection to the broker.');
  }

  /** A refusal fails an event, so kafkajs does not commit it. */
  protected override canBeReturned(): boolean {
    return true;
  }

  private watch(consumer: Consumer): void {
    const on = <Name extends keyof Events>(name: Name, hear: (event: Events[Name]) => void): void =>
      void consumer.on(consumer.events[name], ({ payload }) => hear(payload));
    this.consumer = consumer;
    on('START_BATCH_PROCESS', (batch) => this.onBatch(batch));
    on('GROUP_JOIN', () => this.uncommitted.clear());
    on('COMMIT_OFFSETS', ({ topics }) => {
      for (const { topic, partitions } of topics) {
        partitions.forEach(({ partition }) => this.uncommitted.delete(keyOf({ topic, partition })));
      }
    });
    intercept(consumer, 'run', (run, [options, ...rest]) =>
      run(this.countMessages(options), ...rest),
    );
  }

  private countMessages(options: RunOptions): RunOptions {
    const { eachMessage, autoCommit = true } = options;
    if (!eachMessage) return options;
    const counted: typeof eachMessage = async (payload, ...rest) => {
      const batch = this.messagesInHand.begin();
      try {
        const result = await eachMessage(payload, ...rest);
        if (autoCommit) this.noteUncommitted(payload);
        return result;
      } finally {
        batch.end();
      }
    };
    return { ...options, eachMessage: counted };
  }

  /**
   * A seek makes kafkajs drop the batch that it is about to hand over. With `autoCommit` it also commits
   * that position, so a new group still has its messages after a failed boot.
   */
  private onBatch({ topic, partition, firstOffset }: Events['START_BATCH_PROCESS']): void {
    const position = { topic, partition };
    if (firstOffset === null) return;
    if (!this.isHeld(position)) return void this.reading.set(keyOf(position), position);
    this.consumer?.seek({ ...position, offset: firstOffset });
    this.pausePartition(position);
  }

  private isHeld({ topic }: Partition): boolean {
    return this.entrance.isClosed || !this.admissionOf(topic).isOpen;
  }

  /** At boot all topics wait together. In a pause, a topic whose handler needs no stopped component goes on. */
  private admissionOf(topic: string): Admission {
    const { admission } = this;
    return admission.isPaused ? (this.routeOf(topic)?.admission ?? admission) : admission;
  }

  private noteUncommitted(partition: Partition): void {
    const key = keyOf(partition);
    const known = this.uncommitted.get(key);
    const name = known?.name ?? this.routeOf(partition.topic)?.name ?? partition.topic;
    this.uncommitted.set(key, { name, count: (known?.count ?? 0) + 1 });
  }

  private pausePartition(position: Partition): void {
    const consumer = this.consumer as Consumer;
    const { topic, partition } = position;
    const key = keyOf(position);
    const topics = [{ topic, partitions: [partition] }];
    whileRunning(() => consumer.pause(topics));
    if (this.paused.has(key)) return;
    this.paused.add(key);
    const resume = (): void => {
      this.paused.delete(key);
      whileRunning(() => consumer.resume(topics));
    };
    this.entrance.openWhenReady(resume, this.admissionOf(topic));
  }

  private noteFailedReply(error: unknown): never {
    if (this.entrance.isClosed && this.isOpen) {
      const what = `${printable(this.name)} could not reach its broker during the drain, to send`;
      this.entrance.lose(
        [{ name: 'a reply', count: 1 }],
        what,
        'Check the connection to the broker.',
      );
    }
    throw error;
  }

  private reportUncommitted(fix: string): void {
    const work = [...this.uncommitted.values()];
    this.uncommitted.clear();
    this.entrance.lose(
      work,
      `${printable(this.name)} has not committed its last offsets, so these messages will be handled again`,
      fix,
    );
  }
}

function keyOf({ topic, partition }: Partition): string {
  return `${partition} ${topic}`;
}

/** kafkajs throws between a crash and its restart. After the restart, no partition is paused. */
function whileRunning(change: () => void): void {
  try {
    change();
  } catch {
    // The next batch of the partition is checked anew.
  }
}
