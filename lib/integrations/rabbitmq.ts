import { randomUUID } from 'node:crypto';
import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { Admission } from '../entrances/admissions.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { AppProvider } from '../nest/app-provider.js';
import { findMethods } from '../nest/methods.js';
import { handlerName, providersOf } from './handlers.js';
import type { Attach } from './integration.js';
import { roundTrip } from './round-trip.js';

interface Channel {
  consume(
    queue: string,
    onMessage: unknown,
    options?: { consumerTag?: string },
  ): Promise<{ consumerTag: string }>;
  cancel(consumerTag: string): Promise<unknown>;
}

interface Connection {
  readonly configuration: { readonly name?: string };
  readonly managedChannels: Record<
    string,
    { addSetup(setUp: (channel: Channel) => void): Promise<void> }
  >;
  /** Each promise lasts until its message is acknowledged, also for one that waits in a batch. */
  readonly outstandingMessageProcessing: ReadonlySet<Promise<unknown>>;
}

interface RabbitModule {
  setupHandler(
    connection: Connection,
    method: { readonly methodName: string; readonly parentClass: { readonly instance: object } },
    config: { readonly queue?: string },
    handler: Handler,
  ): Promise<unknown>;
}

/** The decorated consumers of one connection. Queues are still declared and bound when the package does that. */
class Consumers implements Source {
  readonly name: string;
  readonly phase = Phases.WORKERS;
  readonly entrance: Entrance;
  /** The package's own hook waits for its messages. */
  readonly plainNestWait = Infinity;
  isOpen = true;
  /** The classes that handle each queue. Those that the broker names are all under ''. */
  private readonly queues = new Map<string, AppProvider[]>();
  private readonly active = new Map<string, Channel>();
  private readonly watched = new WeakSet<Channel>();
  private readonly watching: Promise<unknown>;

  constructor(
    private readonly connection: Connection,
    gate: Gate,
  ) {
    this.name = `RabbitMQ connection "${connection.configuration.name ?? 'default'}"`;
    this.entrance = gate.add(this);
    // Each reconnection brings new channels.
    const channels = Object.values(connection.managedChannels);
    this.watching = Promise.all(
      channels.map((managed) => managed.addSetup((channel) => this.watch(channel))),
    );
  }

  async addHandler(queue: string = '', providers: readonly AppProvider[]): Promise<void> {
    this.queues.set(queue, [...(this.queues.get(queue) ?? []), ...providers]);
    this.entrance.addProviders(providers);
    await this.watching;
  }

  /** The broker answers also for a consumer that is gone, so the second cancel flushes the acknowledgements. */
  async drain(limit: DrainLimit): Promise<void> {
    this.isOpen = false;
    const consumers = [...this.active];
    const cancel = (): Promise<unknown> =>
      Promise.allSettled(consumers.map(async ([tag, channel]) => channel.cancel(tag)));
    await roundTrip(limit, cancel);
    await wait(Promise.allSettled(this.connection.outstandingMessageProcessing), {
      signal: limit.signal,
    });
    await this.entrance.finish(limit.signal);
    await roundTrip(limit, cancel);
  }

  private watch(channel: Channel): void {
    if (this.watched.has(channel)) return;
    this.watched.add(channel);
    intercept(channel, 'cancel', (cancel, [tag]) => (this.active.delete(tag), cancel(tag)));
    intercept(channel, 'consume', async (consume, [queue, onMessage, options]) => {
      if (!this.queues.has(keyOf(queue))) return consume(queue, onMessage, options);
      // The package waits for the tag in its hook, so a consumer that is held gets it in advance.
      const consumerTag = options?.consumerTag ?? randomUUID();
      const subscribe = async (): Promise<unknown> =>
        this.isOpen &&
        this.active.get(consumerTag) === channel &&
        consume(queue, onMessage, { ...options, consumerTag });
      this.active.set(consumerTag, channel);
      await this.entrance.openWhenReady(subscribe, this.admissionOf(queue));
      return { consumerTag };
    });
  }

  private admissionOf(queue: string): Admission {
    return this.entrance.admit(this.queues.get(keyOf(queue)) ?? []);
  }
}

/** The key of the package's decorators is a symbol that is not shared, so it is found by its description. */
function queueOf(method: object): string | undefined {
  const key = (Reflect.getMetadataKeys(method) as unknown[]).find(
    (each) => tokenName(each) === 'RABBIT_HANDLER',
  );
  return key ? (Reflect.getMetadata(key, method) as { queue?: string }).queue : undefined;
}

function keyOf(queue: string): string {
  return queue.startsWith('amq.gen-') ? '' : queue;
}

export const attach: Attach = (modules, app) => ({
  beforeHooks(): void {
    const sources = new Map<Connection, Consumers>();
    // The handlers of several classes can share a queue, which the package consumes from the first on.
    const declared = findMethods(app.container, (method) => queueOf(method) !== undefined);
    for (const { instance } of modules) {
      if (!app.has(instance, 'setupHandler')) return;
      app.gate.drainedInstances.add(instance);
      intercept(
        instance as RabbitModule,
        'setupHandler',
        async (setUp, [connection, method, config, handler]) => {
          if (!app.has(connection, 'managedChannels', 'outstandingMessageProcessing')) {
            return setUp(connection, method, config, handler);
          }
          const source = sources.get(connection) ?? new Consumers(connection, app.gate);
          sources.set(connection, source);
          const host = method.parentClass.instance;
          const providers = providersOf(app.container, host);
          const sharers = declared.filter(
            ({ method }) => config.queue && queueOf(method) === config.queue,
          );
          await source.addHandler(config.queue, [
            ...providers,
            ...sharers.map(({ provider }) => provider),
          ]);
          const counter = source.entrance.handler(handlerName(host, method.methodName), providers);
          const counted: Handler = (...args) => counter.run(() => handler(...args));
          return setUp(connection, method, config, counted);
        },
      );
    }
  },
});
