import { throwError } from 'rxjs';
import { type Handler, intercept } from '../../common/intercept.js';
import { Phases } from '../../common/phases.js';
import { nextTurn } from '../../common/timers.js';
import { wait } from '../../common/wait.js';
import type { Admission } from '../../entrances/admissions.js';
import { type Answer, Answers } from '../../entrances/answers.js';
import type { DrainLimit, Entrance, Source } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { StreamLimits } from '../../entrances/stream-limits.js';
import type { AppProvider } from '../../nest/app-provider.js';
import type { IntegrationContext } from '../integration.js';

/** In the shape of Nest's own errors, with the code by which a gRPC client knows to try elsewhere. */
const UNAVAILABLE = { status: 'error', code: 14, message: 'The service is shutting down.' };

export type MessageHandler = Handler & { isEventHandler?: boolean; next?: MessageHandler };

/** What every transport has, built in or custom. */
export interface TransportServer {
  readonly options?: Record<string, unknown>;
  listen(callback: (...args: unknown[]) => void): unknown;
  close(): unknown;
  readonly normalizeGracePeriod?: (gracePeriod: unknown) => number;
  addHandler(pattern: unknown, handler: MessageHandler, ...rest: unknown[]): unknown;
  getHandlers(): Map<unknown, MessageHandler>;
}

export interface HandlerOrigin {
  readonly provider: AppProvider;
  readonly name: string;
}

/** What all transports of `@nestjs/microservices` share. A subclass knows how one of them stops taking work. */
export abstract class TransportSource<
  Server extends TransportServer = TransportServer,
> implements Source {
  /** The private members that a subclass needs from the beginning. */
  static readonly needs: readonly string[] = [];
  readonly phase: number = Phases.HTTP;
  readonly servesRequests: boolean = true;
  isClosing: boolean = false;
  /** Whether clients connect to it, so that a load balancer may stand in front. */
  protected readonly listensOnPort: boolean = false;
  /** The private members that the transport has only once it listens. */
  protected readonly needsWhenListening: readonly string[] = [];
  protected readonly entrance: Entrance;
  /** Of all its handlers together, since any of them may get the first message. */
  protected admission: Admission;
  protected readonly streams: StreamLimits;
  private readonly answers: Answers;
  private readonly origins = new WeakMap<MessageHandler, HandlerOrigin>();
  private readonly guarded = new WeakSet<MessageHandler>();
  private readonly closeOfNest: () => unknown;
  private isListening = false;
  private drained?: Promise<void>;
  private closed?: Promise<void>;

  constructor(
    readonly name: string,
    protected readonly server: Server,
    private readonly app: IntegrationContext,
  ) {
    this.entrance = app.gate.add(this);
    this.admission = this.entrance.admit();
    this.streams = new StreamLimits(this.entrance);
    this.answers = new Answers(this.streams, (stream) => stream.error({ ...UNAVAILABLE }));
    this.closeOfNest = server.close.bind(server);
    const transport: TransportServer = server;
    intercept(transport, 'listen', (listen, [callback, ...rest]) =>
      listen(this.beginListening(callback), ...rest),
    );
    intercept(transport, 'close', () =>
      this.isListening
        ? this.entrance.drainAlone().then(() => this.closeTransport())
        : this.closeTransport(),
    );
  }

  get isOpen(): boolean {
    return this.isListening;
  }

  get hasPort(): boolean {
    return this.isListening && this.listensOnPort;
  }

  /** With `gracefulShutdown`, Nest 12 waits for the handlers for `gracePeriod`. */
  get plainNestWait(): number {
    const { options, normalizeGracePeriod } = this.server;
    if (!options?.gracefulShutdown) return 0;
    return normalizeGracePeriod?.call(this.server, options.gracePeriod) ?? 0;
  }

  noteOrigin(handler: MessageHandler, origin: HandlerOrigin): void {
    this.origins.set(handler, origin);
    this.entrance.addProviders([origin.provider]);
  }

  async drain(limit: DrainLimit): Promise<void> {
    this.entrance.close();
    const waitsForStreams =
      Boolean(this.server.options?.gracefulShutdown) && this.plainNestWait > 0;
    if (!this.drained && !waitsForStreams) this.streams.limitTo(limit.streamTime);
    this.drained ??= this.drainTransport(limit).finally(() => (this.isListening = false));
    await wait(this.drained, { signal: limit.signal });
  }

  cut(): void {
    this.streams.cutAll();
  }

  /** Takes no more messages, and resolves when the handlers are done and their replies have left. */
  protected abstract drainTransport(limit: DrainLimit): Promise<void>;

  /** Takes the arguments of a handler. */
  protected describeAnswer(handler: HandlerCounter, _args: readonly unknown[]): Answer {
    return { handler };
  }

  /** Counts the call of a request's handler until its answer is complete. */
  protected follow(
    counter: HandlerCounter,
    handler: Handler,
    self: unknown,
    args: readonly unknown[],
  ): Promise<unknown> {
    return this.answers.follow(this.describeAnswer(counter, args), handler, self, args);
  }

  /** Nest's own `close()` of the transport. It runs once, however often it is asked for. */
  protected closeTransport(): Promise<void> {
    return (this.closed ??= new Promise<void>((resolve) => {
      this.isClosing = true;
      resolve(this.closeOfNest() as void);
    }).finally(() => (this.isClosing = false)));
  }

  /** For a transport whose `close()` is the only way to take no more. That may cut off replies, so what has begun goes first. */
  protected async finishAndClose({ signal }: DrainLimit): Promise<void> {
    await this.entrance.finishBegun(signal);
    await nextTurn();
    await wait(this.closeTransport(), { signal });
    await this.entrance.finish(signal);
  }

  /** Subscribes when every handler may run, so that messages wait at the broker. */
  protected subscribeWhenReady<T>(subscribe: () => Promise<T>): Promise<T> | undefined {
    return this.entrance.openWhenReady(
      () => (this.closed ? undefined : subscribe()),
      this.admission,
    );
  }

  /** Done at the last moment, since a tracing tool or a subclass may replace handlers until then. */
  private beginListening(callback: (...args: unknown[]) => void): (...args: unknown[]) => void {
    const handlers = this.server.getHandlers();
    for (const [pattern, handler] of handlers) {
      if (!this.guarded.has(handler)) handlers.set(pattern, this.guard(handler, pattern));
    }
    this.admission = this.entrance.admit();
    this.drained = this.closed = undefined;
    this.streams.limitTo(undefined);
    this.entrance.reopen();
    let onOpen: (() => void) | undefined = this.app.gate.admissions.expectBoot();
    return (error, ...rest) => {
      if (onOpen) {
        this.isListening =
          !error && !this.closed && this.app.has(this.server, ...this.needsWhenListening);
      }
      onOpen?.();
      onOpen = undefined;
      callback(error, ...rest);
    };
  }

  private guard(handler: MessageHandler, pattern: unknown): MessageHandler {
    const { entrance, answers } = this;
    const origins = this.originsOf(handler);
    const name =
      origins.map((origin) => origin.name).join(' and ') || `the handler of ${String(pattern)}`;
    const providers =
      origins.length > 0 ? origins.map(({ provider }) => provider) : [...entrance.providers];
    const counter = entrance.handler(name, providers);
    const admission = entrance.admit(providers);
    const event: Answer = { handler: counter, isStream: 'never' };

    const run = (self: unknown, args: unknown[]): unknown =>
      handler.isEventHandler
        ? answers.follow(event, handler, self, args)
        : this.follow(counter, handler, self, args);
    // Apart from `guarded`, whose variables every message would otherwise allocate for this closure.
    const runWhenAdmitted = (self: unknown, args: unknown[]): unknown =>
      admission
        .wait()
        .then((isAdmitted) =>
          isAdmitted ? run(self, args) : throwError(() => ({ ...UNAVAILABLE })),
        );
    function guarded(this: unknown, ...args: unknown[]): unknown {
      return admission.isOpen ? run(this, args) : runWhenAdmitted(this, args);
    }
    copyProperties(handler, guarded);
    this.guarded.add(guarded);
    return guarded;
  }

  /** The handlers of one event form a chain, which is called through its first. */
  private originsOf(first: MessageHandler): HandlerOrigin[] {
    const origins: HandlerOrigin[] = [];
    for (let link: MessageHandler | undefined = first; link; link = link.next) {
      const origin = this.origins.get(link);
      if (origin) origins.push(origin);
    }
    return origins;
  }
}

/** Nest may still add a handler of the same event, which the original has to find as its `next`. */
function copyProperties(original: MessageHandler, copy: MessageHandler): void {
  Object.defineProperty(Object.assign(copy, original), 'next', {
    get: () => original.next,
    set: (next: MessageHandler) => void (original.next = next),
  });
}
