import { throwError } from 'rxjs';
import { type Handler, intercept } from '../../common/intercept.js';
import { urgent } from '../../common/logger.js';
import { Phases } from '../../common/phases.js';
import { Deferred, ignore } from '../../common/promises.js';
import { printable, showDuration } from '../../common/text.js';
import { wait } from '../../common/wait.js';
import type { Admission } from '../../entrances/admissions.js';
import { type Answer, Answers } from '../../entrances/answers.js';
import type { DrainLimit, Entrance, Source } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { HeldMessages } from '../../entrances/held-messages.js';
import { StreamLimits, type StreamWatch } from '../../entrances/stream-limits.js';
import type { AppProvider } from '../../nest/app-provider.js';
import type { IntegrationContext } from '../integration.js';

/** In the shape of Nest's own errors, with the code by which a gRPC client knows to try elsewhere. */
export function unavailable(): Error {
  const error = { status: 'error', code: 14, message: 'The service is shutting down.' };
  return error as unknown as Error;
}

type ListenCallback = (...args: unknown[]) => unknown;

export type MessageHandler = Handler & { isEventHandler?: boolean; next?: MessageHandler };

/** What every transport has, built in or custom. */
export interface TransportServer {
  readonly options?: Record<string, unknown>;
  listen(callback: ListenCallback, ...rest: unknown[]): unknown;
  close(...args: unknown[]): unknown;
  readonly normalizeGracePeriod?: (gracePeriod: unknown) => number;
  addHandler(pattern: unknown, handler: MessageHandler, ...rest: unknown[]): unknown;
  getHandlers(): Map<unknown, MessageHandler>;
  getHandlerByPattern(pattern: string): MessageHandler | null;
}

/** The handler of one pattern, or all handlers of one event. */
export interface Route {
  readonly name: string;
  readonly isEvent: boolean;
  readonly admission: Admission;
  /** Calls the handler, and counts the call. */
  run(self: unknown, args: unknown[]): unknown;
}

export interface HandlerOrigin {
  readonly provider: AppProvider;
  readonly name: string;
}

/** Also counts the open streams of each handler, since a pause does not wait for them. */
class CountedStreams extends StreamLimits {
  private readonly open = new Map<string, Set<StreamWatch>>();

  countOf(name: string): number {
    return this.open.get(name)?.size ?? 0;
  }

  override watch(name: string, end: () => void): StreamWatch {
    const watch = super.watch(name, end);
    const open = this.open.get(name) ?? new Set();
    this.open.set(name, open.add(watch));
    return {
      noteActivity: () => watch.noteActivity(),
      stop: () => {
        open.delete(watch);
        watch.stop();
      },
    };
  }
}

/** What all transports of `@nestjs/microservices` share. A subclass knows how one of them stops taking work. */
export abstract class TransportSource<
  Server extends TransportServer = TransportServer,
> implements Source {
  /** The private members that a subclass needs from the beginning. */
  static readonly needs: readonly string[] = [];
  readonly phase: number = Phases.HTTP;
  readonly servesRequests: boolean = true;
  readonly holdsInPause: boolean = true;
  isClosing: boolean = false;
  /** The global guards and the like, which run for each message and so count as a part of each handler. */
  findGlobalEnhancers: () => AppProvider[] = () => [];

  /** Whether clients connect to the transport, so that a load balancer may stand in front. */
  protected readonly listensOnPort: boolean = false;
  /** The private members that the transport has only once it listens. */
  protected readonly needsWhenListening: readonly string[] = [];
  protected readonly entrance: Entrance;
  /** The admission of all handlers together, since any of them may get the first message. */
  protected admission: Admission;
  protected readonly streams: CountedStreams;
  protected readonly held: HeldMessages;
  /** Set if the drain came while the transport was still connecting. */
  protected wasDrainedEarly: boolean = false;
  private readonly answers: Answers;
  private readonly origins = new WeakMap<MessageHandler, HandlerOrigin>();
  private readonly guarded = new Map<MessageHandler, Route>();
  private readonly outliving = new Map<HandlerOrigin, HandlerCounter>();
  private readonly closeOfNest: Handler;
  private isConnecting = false;
  private isListening = false;
  private drained?: Promise<void>;
  private closed?: Promise<void>;

  constructor(
    readonly name: string,
    protected readonly server: Server,
    protected readonly app: IntegrationContext,
  ) {
    this.entrance = app.gate.add(this);
    this.admission = this.entrance.admit();
    this.streams = new CountedStreams(this.entrance);
    this.held = new HeldMessages(this.entrance);
    this.answers = new Answers(this.streams, (stream) => stream.error(unavailable()));
    this.closeOfNest = server.close.bind(server);
    const transport: TransportServer = server;
    intercept(transport, 'listen', (listen, [callback, ...rest]) =>
      listen(this.beginListening(callback), ...rest),
    );
    intercept(transport, 'close', (_, args) =>
      this.isListening
        ? this.entrance.drainAlone().then(() => this.closeTransport(...args))
        : this.closeTransport(...args),
    );
  }

  /** A broker's client may begin to deliver at any moment while it is connecting. */
  get isOpen(): boolean {
    return this.isListening || (this.isConnecting && !this.listensOnPort);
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

  protected get routes(): Route[] {
    return [...this.guarded.values()];
  }

  streamsOf(handlerName: string): number {
    return this.streams.countOf(handlerName);
  }

  noteOrigin(handler: MessageHandler, origin: HandlerOrigin): void {
    this.origins.set(handler, origin);
    this.entrance.addProviders([origin.provider]);
  }

  /** Counts a call of a handler's method that goes on after its answer. */
  countOutliving(origin: HandlerOrigin, call: Promise<unknown>): void {
    const counter =
      this.outliving.get(origin) ?? this.entrance.handler(origin.name, [origin.provider]);
    this.outliving.set(origin, counter);
    this.entrance.countOutliving(counter, call);
  }

  async drain(limit: DrainLimit): Promise<void> {
    this.entrance.close();
    if (this.isConnecting) {
      // `onConnected()` drains the transport itself, if it ever connects.
      this.isConnecting = false;
      this.wasDrainedEarly = true;
      return this.entrance.finish(limit.signal);
    }
    const waitsForStreams =
      Boolean(this.server.options?.gracefulShutdown) && this.plainNestWait > 0;
    if (!this.drained && !waitsForStreams) this.streams.limitTo(limit.streamTime);
    this.drained ??= this.drainTransport(limit).finally(() => (this.isListening = false));
    await wait(this.drained, { signal: limit.signal });
    this.held.report();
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
  protected closeTransport(...args: unknown[]): Promise<void> {
    return (this.closed ??= new Promise<void>((resolve) => {
      this.isClosing = true;
      resolve(this.closeOfNest(...args) as void);
    }).finally(() => (this.isClosing = false)));
  }

  /** Every message comes through here. One whose handler may not run yet waits in memory. */
  protected receive(route: Route, self: unknown, args: unknown[]): unknown {
    return route.admission.isOpen ? route.run(self, args) : this.hold(route, self, args);
  }

  /** Returns what the transport gets in place of the result of a handler that never runs. */
  protected refuse(_route: Route, _args: readonly unknown[]): unknown {
    return throwError(unavailable);
  }

  /** The sender of a request gets an error, and can retry. Nobody would hear of a refused event. */
  protected canBeReturned({ isEvent }: Route, _args: readonly unknown[]): boolean {
    return !isEvent;
  }

  /** Takes the pattern of a message, such as its topic. */
  protected routeOf(pattern: string): Route | undefined {
    const handler = this.server.getHandlerByPattern(pattern);
    return handler ? this.guarded.get(handler) : undefined;
  }

  /** Apart from `receive()`, whose variables every message would otherwise allocate for these closures. */
  private hold(route: Route, self: unknown, args: unknown[]): Promise<unknown> {
    const result: Promise<unknown> = new Promise((resolve) =>
      this.held.add({
        name: route.name,
        admission: route.admission,
        canBeReturned: this.canBeReturned(route, args),
        run: () => resolve(new Promise((adopt) => adopt(route.run(self, args)))),
        drop: () => {
          // On plain Nest a handler's promise never rejects, so a transport may have no `catch` for it.
          void Promise.resolve().then(() => result.catch(ignore));
          resolve(this.refuse(route, args));
        },
      }),
    );
    return result;
  }

  /** The handlers are guarded at the last moment, since a tracing tool or a subclass may replace them until then. */
  private beginListening(callback: ListenCallback): ListenCallback {
    const handlers = this.server.getHandlers();
    const enhancers = this.findGlobalEnhancers();
    for (const [pattern, handler] of handlers) {
      if (!this.guarded.has(handler)) {
        handlers.set(pattern, this.guard(handler, pattern, enhancers));
      }
    }
    this.admission = this.entrance.admit();
    this.drained = this.closed = undefined;
    this.streams.limitTo(undefined);
    this.entrance.reopen();
    this.isConnecting = true;
    this.wasDrainedEarly = false;

    const connected = new Deferred();
    const onOpen = this.app.gate.admissions.expectBoot();
    let isFirstCall = true;
    this.reportSlowConnection(connected.promise);
    // Some transports call this again after each reconnection.
    return (error, ...rest) => {
      if (isFirstCall) {
        isFirstCall = false;
        connected.resolve();
        this.onConnected(error);
        onOpen();
      }
      return callback(error, ...rest);
    };
  }

  private reportSlowConnection(connected: Promise<void>): void {
    const onSlow = (waited: number): void =>
      urgent.warn(
        `Still waiting after ${showDuration(waited)} for ${printable(this.name)} to connect and subscribe`,
      );
    void wait(connected, { signal: this.app.gate.state.stopping, onSlow, unref: true });
  }

  private onConnected(error: unknown): void {
    this.isConnecting = false;
    this.isListening =
      !error && !this.closed && this.app.has(this.server, ...this.needsWhenListening);
    if (this.isListening && this.wasDrainedEarly) this.entrance.drainAlone().catch(ignore);
  }

  private guard(
    handler: MessageHandler,
    pattern: unknown,
    enhancers: readonly AppProvider[],
  ): MessageHandler {
    const { entrance, answers } = this;
    const origins = this.originsOf(handler);
    const name =
      origins.map((origin) => origin.name).join(' and ') || `the handler of ${String(pattern)}`;
    const providers = [
      ...(origins.length > 0 ? origins.map(({ provider }) => provider) : entrance.providers),
      ...enhancers,
    ];
    const counter = entrance.handler(name, providers);
    const isEvent = handler.isEventHandler === true;
    const event: Answer = { handler: counter, isStream: 'never' };
    const run: Route['run'] = (self, args) =>
      isEvent
        ? answers.follow(event, handler, self, args)
        : this.follow(counter, handler, self, args);
    const route: Route = { name, isEvent, admission: entrance.admit(providers), run };

    const receive = (self: unknown, args: unknown[]): unknown => this.receive(route, self, args);
    function guarded(this: unknown, ...args: unknown[]): unknown {
      return receive(this, args);
    }
    copyProperties(handler, guarded);
    this.guarded.set(guarded, route);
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
