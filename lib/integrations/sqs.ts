import type { EventEmitter } from 'node:events';
import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { printable, tokenName } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { Admission } from '../entrances/admissions.js';
import { CallCounter, endOf, finishAll } from '../entrances/call-counter.js';
import type { DrainLimit, Entrance, Source, TimeLimit } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import { findMethods, type ProviderMethod } from '../nest/methods.js';
import type { Attach } from './integration.js';

const HANDLER = Symbol.for('SQS_CONSUMER_METHOD');
const LISTENER = Symbol.for('SQS_CONSUMER_EVENT_HANDLER');

/** Only these are waited for: a listener of `empty` or `error` may well await `app.close()`. */
const MESSAGE_EVENTS = [
  'message_received',
  'message_processed',
  'response_processed',
  'processing_error',
  'timeout_error',
];

/** The part of the phase's timeout that an idle poll gets. By default it ends before the log calls the wait slow. */
const POLL_SHARE = 0.47;

interface Consumer extends EventEmitter {
  readonly status: unknown;
  abortController?: AbortController;
  start(...args: unknown[]): void;
  stop(...args: unknown[]): void;
  /** Receives one batch, handles it, and sets a timer for the next poll. It does nothing once stopped. */
  poll(...args: unknown[]): void;
  receiveMessage(...args: unknown[]): Promise<unknown>;
  deleteMessage: Handler;
  deleteMessageBatch: Handler;
  handleSqsResponse: Handler;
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
  readonly holdsInPause = true;
  /**
   * The package's hook waits for nothing. But a poll that was under way can bring messages seconds into
   * the drain, and their handlers then get the usual time from that moment.
   */
  plainNestWait = 0;
  isOpen = true;
  private readonly consumer: Consumer;
  private readonly entrance: Entrance;
  private readonly handler: HandlerCounter;
  private admission: Admission;
  private readonly receives = new CallCounter();
  /** A response lasts until its messages are handled and deleted. */
  private readonly responses = new CallCounter();
  private readonly deletes = new CallCounter();
  private failedDeletes = 0;
  private abortedByUs?: AbortController;

  constructor(
    readonly name: string,
    private readonly registered: Registered,
    { provider, key }: ProviderMethod,
    gate: Gate,
  ) {
    const consumer = (this.consumer = registered.instance);
    this.entrance = gate.add(this);
    this.handler = this.entrance.handler(`${provider.name}.${tokenName(key)}`, [provider]);
    this.admission = this.entrance.admit([provider]);
    this.holdStart();
    this.holdPolls();

    const run = this.entrance.jobRunner(this.handler);
    const handle = consumer.handleMessageBatch ? 'handleMessageBatch' : 'handleMessage';
    intercept(consumer as Required<Consumer>, handle, (call, args) => run(() => call(...args)));
    intercept(consumer, 'receiveMessage', (receive, args) => this.receive(receive(...args)));
    intercept(consumer, 'handleSqsResponse', (handleResponse, args) =>
      this.responses.begin().endAfter(handleResponse(...args)),
    );
    for (const method of ['deleteMessage', 'deleteMessageBatch'] as const) {
      intercept(consumer, method, (call, args) => this.delete(() => call(...args)));
    }
  }

  /** `message_processed` is emitted after the delete. */
  get isSettling(): boolean {
    return this.deletes.running > 0;
  }

  /** The package has bound each listener by now, and the name of a bound function tells its method. */
  countListeners(methods: readonly ProviderMethod[]): void {
    const { consumer, entrance } = this;
    for (const event of MESSAGE_EVENTS) {
      const listeners = consumer.listeners(event) as Handler[];
      consumer.removeAllListeners(event);
      for (const listener of listeners) {
        const found = methods.find(({ method }) => `bound ${method.name}` === listener.name);
        const name = found
          ? `${found.provider.name}.${tokenName(found.key)}`
          : `a listener of ${event}`;
        const run = entrance.jobRunner(entrance.handler(name, found ? [found.provider] : []));
        consumer.on(event, (...args: unknown[]) => void run(() => listener(...args)));
      }
    }
    this.admission = entrance.admit();
  }

  async pause(limit: TimeLimit): Promise<void> {
    if (this.admission.isPaused) await this.endPoll(limit);
  }

  async drain(limit: DrainLimit): Promise<void> {
    const { signal, timeout } = limit;
    const began = performance.now();
    const wasReceiving = this.receives.running > 0;
    this.isOpen = false;
    this.entrance.close();
    this.consumer.stop();
    await this.endPoll(limit);
    if (wasReceiving) this.plainNestWait = performance.now() - began + timeout;
    await finishAll([this.responses], signal);
    await this.entrance.finish(signal);
    if (!signal.aborted) this.reportDeletes(this.failedDeletes);
  }

  cut(): void {
    this.reportDeletes(this.failedDeletes + this.deletes.running);
  }

  private get isAbortedByUs(): boolean {
    return this.abortedByUs !== undefined && this.abortedByUs === this.consumer.abortController;
  }

  /** A `started` listener may use the components too. */
  private holdStart(): void {
    let isWanted = false;
    intercept(this.consumer, 'start', (start, args) => {
      isWanted = true;
      this.entrance.openWhenReady(() => isWanted && start(...args), this.admission);
    });
    intercept(this.consumer, 'stop', (stop, args) => {
      isWanted = false;
      stop(...args);
    });
  }

  /** A pause holds the next poll. A stop() and a start() would let two polls overlap. */
  private holdPolls(): void {
    const { consumer } = this;
    let isHeld = false;
    intercept(consumer, 'poll', (poll, args) => {
      if (isHeld) return;
      isHeld = true;
      this.entrance.openWhenReady(() => {
        isHeld = false;
        if (this.isAbortedByUs) {
          consumer.abortController = new AbortController();
        }
        poll(...args);
      }, this.admission);
    });
  }

  /**
   * SQS may have given messages to a poll that is aborted, and then hides them for a while. So a poll
   * gets about half the time to end by itself, unless the app has asked for an abort.
   */
  private async endPoll({ signal, timeout }: TimeLimit): Promise<void> {
    const received = endOf(this.receives.seal());
    const abort = (): void => {
      if (this.receives.running === 0) return;
      this.abortedByUs = this.consumer.abortController;
      this.abortedByUs?.abort();
    };
    const patience = this.registered.stopOptions?.abort ? 0 : timeout * POLL_SHARE;
    await wait(received, { timeout: patience, signal, onGiveUp: abort });
    await wait(received, { signal });
  }

  /** The consumer would emit our abort as an error, which ends a process that has no listener for it. */
  private async receive(response: Promise<unknown>): Promise<unknown> {
    const batch = this.receives.begin();
    try {
      return await response;
    } catch (error) {
      if (!this.isAbortedByUs) throw error;
      return {};
    } finally {
      batch.end();
    }
  }

  private async delete(call: () => unknown): Promise<unknown> {
    const batch = this.deletes.begin();
    try {
      return await call();
    } catch (error) {
      if (this.entrance.isClosed) this.failedDeletes++;
      throw error;
    } finally {
      batch.end();
    }
  }

  private reportDeletes(count: number): void {
    this.failedDeletes = 0;
    this.entrance.lose(
      count > 0 ? [{ name: this.handler.name, count }] : [],
      `${printable(this.name)} could not delete its last messages, so they will be handled again`,
      'Check the connection to SQS.',
    );
  }
}

export const attach: Attach = (services, app) => ({
  beforeHooks(): void {
    const markedWith = (key: symbol): ((consumerName: string) => ProviderMethod[]) => {
      const all = findMethods(app.container, (method) => Reflect.hasMetadata(key, method));
      const nameOf = ({ method }: ProviderMethod): unknown =>
        (Reflect.getMetadata(key, method) as { name: string }).name;
      return (consumerName) => all.filter((each) => nameOf(each) === consumerName);
    };
    const [handlersOf, listenersOf] = [markedWith(HANDLER), markedWith(LISTENER)];

    for (const { instance } of services) {
      if (!app.has(instance, 'consumers')) return;
      const { consumers } = instance as { consumers: Map<string, Registered> };
      // The service lists each consumer before it starts any.
      intercept(consumers, 'set', (set, args) => {
        const [name, registered] = args;
        const [handler] = handlersOf(name);
        const isUsable =
          app.has(registered, 'instance') &&
          app.has(registered.instance, 'status', 'poll', 'receiveMessage', 'handleSqsResponse');
        if (handler && isUsable) {
          const source = new ConsumerSource(
            `SQS consumer "${name}"`,
            registered,
            handler,
            app.gate,
          );
          source.countListeners(listenersOf(name));
        }
        return set(...args);
      });
    }
  },
});
