import type { ServerResponse } from 'node:http';
import { isObject } from '../common/instance-inspection.js';
import { Deferred, ignore } from '../common/promises.js';
import { wait, waitForNetwork } from '../common/wait.js';
import type { AnsweredConnection } from '../entrances/answers.js';
import type { Batch } from '../entrances/call-counter.js';
import type { Entrance } from '../entrances/entrance.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { Work } from '../entrances/work-record.js';
import { markSubscription } from '../http/streams.js';
import { SWEEP_INTERVAL } from './client-connections.js';
import type { Schema } from './graphql-resolvers.js';

type Result = IteratorResult<unknown>;

/** What Yoga's driver puts into the context of a request, on Express and on Fastify. */
interface HttpContext {
  readonly res?: Partial<ServerResponse>;
  readonly reply?: { readonly raw?: Partial<ServerResponse> };
}

/** How long a drain waits for an async generator to reach its next `yield`. */
const GENERATOR_TIME = 1000;

const DONE: Result = { done: true, value: undefined };

/**
 * The events of one subscription, between the app's iterator and GraphQL. Every server asks for the
 * next event only when it has resolved and sent the last one, which tells when the subscription is idle.
 */
class Subscription implements AsyncIterableIterator<unknown> {
  /** Whether an event has been handed over, and its result is not sent yet. */
  private isResolving = false;
  private connection?: AnsweredConnection;
  private ofConnection?: Batch;
  private isStopped = false;
  private waiting = 0;
  private cleanUp?: Promise<unknown>;
  private readonly returned = new Deferred<Result>();

  constructor(
    private readonly source: AsyncIterator<unknown>,
    readonly handler: HandlerCounter,
    readonly response: ServerResponse | undefined,
    private readonly owner: Subscriptions,
  ) {}

  /** Over HTTP, the server queues results in a stream of its own while the client is behind. */
  get hasUnsentResult(): boolean {
    return this.isResolving || this.response?.writableNeedDrain === true;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Result> {
    this.connection ??= this.owner.asking;
    this.endEvent();
    // The end of the iterator would be sent as `complete`, after which no client subscribes again.
    if (this.isStopped) return this.returned.promise;
    this.waiting++;
    const event = new Promise<Result>((resolve) => resolve(this.source.next()));
    const onSettled = (isEvent: boolean): Promise<Result> => {
      this.waiting--;
      if (this.isStopped) {
        this.countCleanUp();
        return this.returned.promise;
      }
      if (isEvent) this.beginEvent();
      else this.forget();
      return event;
    };
    return event.then(
      (result) => onSettled(!result.done),
      () => onSettled(false),
    );
  }

  async return(value?: unknown): Promise<Result> {
    this.forget();
    this.returned.resolve(DONE);
    return this.isStopped ? DONE : ((await this.source.return?.(value)) ?? DONE);
  }

  async throw(error: unknown): Promise<Result> {
    if (this.source.throw && !this.isStopped) return this.source.throw(error);
    await this.return();
    throw error;
  }

  /** Takes no further event from the app. A generator that is busy is waited for as long as `patience` says. */
  stop(patience: number = 0): void {
    if (this.isStopped) return;
    this.isStopped = true;
    this.cleanUp = new Promise((resolve) => resolve(this.source.return?.())).catch(ignore);
    this.countCleanUp();
    // A generator may be in the middle of a query, or may wait for an event that never comes. Nothing tells which.
    if (this.waiting > 0 && patience > 0) {
      this.handler.begin().endBeside(wait(this.cleanUp, { timeout: patience }));
    }
  }

  /** A generator that waits for an event runs its `finally` only after that event, which may never come. */
  private countCleanUp(): void {
    if (this.waiting === 0 && this.cleanUp) this.handler.begin().endBeside(this.cleanUp);
  }

  private beginEvent(): void {
    if (this.isResolving || !this.owner.has(this)) return;
    this.isResolving = true;
    this.ofConnection = this.connection?.beginCall();
    if (!this.connection && !this.response) this.owner.resolvingForUnknownSocket.add(this);
  }

  private endEvent(): void {
    this.isResolving = false;
    this.ofConnection?.end();
    this.ofConnection = undefined;
    this.owner.resolvingForUnknownSocket.delete(this);
  }

  private forget(): void {
    this.endEvent();
    this.owner.forget(this);
  }
}

/** The open subscriptions of an app, over any protocol. They are known to be endless. */
export class Subscriptions {
  /** The connection for which a server is asking for a first event at this moment. */
  asking?: AnsweredConnection;
  private readonly open = new Set<Subscription>();
  /** Those that are resolving an event, if nothing tells over which socket its result goes. */
  readonly resolvingForUnknownSocket: Set<Subscription> = new Set();

  constructor(private readonly entrance: Entrance) {}

  get isEmpty(): boolean {
    return this.open.size === 0;
  }

  /** The results that are still to be written to responses. A socket reports its own. */
  get unsentOverHttp(): Work[] {
    return [...this.open]
      .filter(({ response, hasUnsentResult }) => response && !response.destroyed && hasUnsentResult)
      .map(({ handler }) => ({ name: `a result of ${handler.name}`, count: 1 }));
  }

  watch(schema: Schema): void {
    for (const [name, field] of Object.entries(schema.getSubscriptionType()?.getFields() ?? {})) {
      const { subscribe } = field;
      if (!subscribe) continue;
      const handler = this.entrance.handler(`the subscription ${name}`, []);
      field.subscribe = async (...args) => {
        const events = await subscribe(...args);
        return isAsyncIterable(events) ? this.add(events, handler, args[2]) : events;
      };
    }
  }

  stop(timeout: number): void {
    const patience = Math.min(GENERATOR_TIME, timeout / 10);
    this.open.forEach((subscription) => subscription.stop(patience));
  }

  /** The HTTP drain ends each response once its results are written. This drain has to outlast that, to report a cut. */
  async finishOverHttp(signal: AbortSignal): Promise<void> {
    while (this.unsentOverHttp.length > 0 && !signal.aborted) {
      await waitForNetwork(SWEEP_INTERVAL, signal);
    }
  }

  has(subscription: Subscription): boolean {
    return this.open.has(subscription);
  }

  forget(subscription: Subscription): void {
    this.open.delete(subscription);
  }

  private add(
    events: AsyncIterable<unknown>,
    handler: HandlerCounter,
    context: unknown,
  ): Subscription {
    const { entrance } = this;
    const response = responseOf(context as HttpContext | undefined);
    const subscription = new Subscription(events[Symbol.asyncIterator](), handler, response, this);
    this.open.add(subscription);
    if (response) {
      markSubscription(response, () => entrance.isClosed && !subscription.hasUnsentResult);
    }
    if (entrance.isClosed) subscription.stop();
    return subscription;
  }
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isObject(value) && Symbol.asyncIterator in value;
}

function responseOf(context: HttpContext | undefined): ServerResponse | undefined {
  const response = context?.reply?.raw ?? context?.res;
  return response?.writeHead && response.req ? (response as ServerResponse) : undefined;
}
