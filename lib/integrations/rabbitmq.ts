import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import { delay, wait } from '../common/wait.js';
import type { DrainLimit, Entrance, Source, TimeLimit } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import { HeldMessages } from '../entrances/held-messages.js';
import type { AppProvider } from '../nest/app-provider.js';
import { findMethods } from '../nest/methods.js';
import { AmqpConsumers, type Channel, type Queue, type QueueOptions } from './amqp-consumers.js';
import { handlerName, providersOf } from './handlers.js';
import type { Attach } from './integration.js';
import { SubscriberDrain } from './subscriber-drain.js';

/** How long the package collects a batch by default. */
const BATCH_TIMEOUT = 200;

interface Connection {
  readonly configuration: {
    readonly name?: string;
    readonly queues?: readonly { readonly name: string; readonly options?: QueueOptions }[];
  };
  readonly managedChannels: Record<
    string,
    { addSetup(setUp: (channel: Channel) => void): Promise<void> }
  >;
  /** Each promise lasts until its message is acknowledged, also for a message that waits in a batch. */
  readonly outstandingMessageProcessing: ReadonlySet<Promise<unknown>>;
}

interface HandlerConfig {
  readonly queue?: string;
  readonly queueOptions?: QueueOptions;
  readonly batchOptions?: { readonly timeout?: number };
}

interface RabbitModule {
  setupHandler(
    connection: Connection,
    method: { readonly methodName: string; readonly parentClass: { readonly instance: object } },
    config: HandlerConfig,
    handler: Handler,
    ...rest: unknown[]
  ): Promise<unknown>;
}

interface HandledQueue extends Queue {
  readonly providers: readonly AppProvider[];
  readonly batchTimeout: number;
}

/** The decorated handlers of one connection. Queues are still declared and bound when the package does that. */
class ConnectionSource implements Source {
  readonly name: string;
  readonly phase = Phases.WORKERS;
  readonly holdsInPause = true;
  isOpen = true;
  private readonly entrance: Entrance;
  /** The queues that the broker names are all under ''. */
  private readonly queues = new Map<string, HandledQueue>();
  private readonly held: HeldMessages;
  private readonly consumers: AmqpConsumers;
  private readonly subscriberDrain: SubscriberDrain;
  private readonly watching: Promise<unknown>;

  constructor(
    private readonly connection: Connection,
    gate: Gate,
  ) {
    this.name = `RabbitMQ connection "${connection.configuration.name ?? 'default'}"`;
    this.entrance = gate.add(this);
    this.held = new HeldMessages(this.entrance);
    this.consumers = new AmqpConsumers(this.entrance, this.held, (name) =>
      this.queues.get(name.startsWith('amq.gen-') ? '' : name),
    );
    this.subscriberDrain = new SubscriberDrain(this.entrance, this.consumers, () => true);
    this.watching = Promise.all(
      Object.values(connection.managedChannels).map((managed) =>
        managed.addSetup((channel) => this.consumers.watch(channel)),
      ),
    );
  }

  /** The package's `onApplicationShutdown` waits for the running handlers. */
  get plainNestWait(): number {
    return this.entrance.hasRunningHandlers ? Infinity : 0;
  }

  get isBusy(): boolean {
    return this.subscriberDrain.isBusy;
  }

  /** `sharers` are the other classes that handle the queue. Resolves to the handler that the package is to call. */
  async addHandler(
    name: string,
    providers: readonly AppProvider[],
    sharers: readonly AppProvider[],
    config: HandlerConfig,
    handler: Handler,
  ): Promise<Handler> {
    const { entrance } = this;
    this.addQueue(name, [...providers, ...sharers], config);
    const run = entrance.jobRunner(entrance.handler(name, providers));
    await this.watching;
    return (...args) => {
      if (entrance.isClosed) this.subscriberDrain.expectAnswer(name);
      return run(() => handler(...args));
    };
  }

  async pause({ signal }: TimeLimit): Promise<void> {
    await this.consumers.pause(signal);
    // A batch that is not full goes to its handler when the package's own timer fires.
    const paused = [...this.queues.values()].filter(({ admission }) => admission.isPaused);
    const batchTimeout = Math.max(0, ...paused.map((queue) => queue.batchTimeout));
    const hasMessages = this.connection.outstandingMessageProcessing.size > 0;
    if (batchTimeout > 0 && hasMessages) await delay(batchTimeout, signal);
  }

  async drain({ signal }: DrainLimit): Promise<void> {
    this.isOpen = false;
    this.entrance.close();
    await this.subscriberDrain.run(signal, async () => {
      await wait(Promise.allSettled(this.connection.outstandingMessageProcessing), { signal });
      await this.entrance.finish(signal);
    });
    this.held.report();
  }

  cut(): void {
    this.subscriberDrain.cut();
  }

  private addQueue(name: string, providers: AppProvider[], config: HandlerConfig): void {
    const { queue: key = '', queueOptions, batchOptions } = config;
    const known = this.queues.get(key);
    const declared = this.connection.configuration.queues?.find((queue) => queue.name === key);
    const all = [...(known?.providers ?? []), ...providers];
    const batchTimeout = batchOptions ? batchOptions.timeout || BATCH_TIMEOUT : 0;
    this.queues.set(key, {
      name: known ? `${known.name} and ${name}` : name,
      providers: all,
      admission: this.entrance.admit(all),
      options: { ...known?.options, ...declared?.options, ...queueOptions },
      batchTimeout: Math.max(batchTimeout, known?.batchTimeout ?? 0),
    });
  }
}

/** The key of the package's decorators is a symbol that is not shared, so it is found by its description. */
function queueOf(method: object): string | undefined {
  const key = (Reflect.getMetadataKeys(method) as unknown[]).find(
    (each) => tokenName(each) === 'RABBIT_HANDLER',
  );
  return key ? (Reflect.getMetadata(key, method) as { queue?: string }).queue : undefined;
}

export const attach: Attach = (modules, app) => ({
  beforeHooks(): void {
    const sources = new Map<Connection, ConnectionSource>();
    // The handlers of several classes can share a queue, which the package consumes from the first on.
    const declared = findMethods(app.container, (method) => queueOf(method) !== undefined);
    const sharersOf = ({ queue }: HandlerConfig): AppProvider[] =>
      declared.flatMap(({ method, provider }) => (queueOf(method) === queue ? provider : []));

    for (const { instance } of modules) {
      if (!app.has(instance, 'setupHandler')) return;
      app.gate.drainedInstances.add(instance);
      intercept(instance as RabbitModule, 'setupHandler', async (setUp, args) => {
        const [connection, method, config, handler, ...rest] = args;
        if (!app.has(connection, 'managedChannels', 'outstandingMessageProcessing')) {
          return setUp(...args);
        }
        const source = sources.get(connection) ?? new ConnectionSource(connection, app.gate);
        sources.set(connection, source);
        const host = method.parentClass.instance;
        const counted = await source.addHandler(
          handlerName(host, method.methodName),
          providersOf(app.container, host),
          sharersOf(config),
          config,
          handler,
        );
        return setUp(connection, method, config, counted, ...rest);
      });
    }
  },
});
