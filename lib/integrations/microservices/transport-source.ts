import { throwError } from 'rxjs';
import { intercept } from '../../common/intercept.js';
import { logger } from '../../common/logger.js';
import { Phases } from '../../common/phases.js';
import { printable, showError, showStack } from '../../common/text.js';
import { wait } from '../../common/wait.js';
import type { Admission } from '../../entrances/admissions.js';
import { type Answer, Answers } from '../../entrances/answers.js';
import type { DrainLimit, Entrance, Source } from '../../entrances/entrance.js';
import type { AppProvider } from '../../nest/app-provider.js';
import type { AdapterContext } from '../adapter.js';
import type { CreateDriver, Driver, MessageHandler, TransportServer } from './transport.js';

/** In the shape of Nest's own errors, with the code by which a gRPC client knows to try elsewhere. */
const UNAVAILABLE = { status: 'error', code: 14, message: 'The service is shutting down.' };

export interface HandlerOrigin {
  readonly provider: AppProvider;
  readonly name: string;
}

/** One microservice's transport. */
export class TransportSource implements Source {
  readonly phase: number = Phases.HTTP;
  isClosing: boolean = false;
  private readonly entrance: Entrance;
  private readonly answers: Answers;
  private readonly origins = new WeakMap<MessageHandler, HandlerOrigin>();
  private readonly guarded = new WeakSet<MessageHandler>();
  /** Of all its handlers together. */
  private admission?: Admission;
  private driver?: Driver;
  private isListening = false;
  private drained?: Promise<void>;
  private closed?: Promise<void>;

  constructor(
    readonly name: string,
    private readonly server: TransportServer,
    private readonly app: AdapterContext,
  ) {
    this.entrance = app.gate.add(this);
    this.answers = new Answers(this.entrance.runs, (stream) => stream.error({ ...UNAVAILABLE }));
  }

  get isUsed(): boolean {
    return this.driver !== undefined;
  }

  get isOpen(): boolean {
    return this.isListening;
  }

  get hasPort(): boolean {
    return this.isListening && this.driver?.hasPort === true;
  }

  /** Returns whether the driver can work with this transport. If not, nothing has been changed. */
  attach(createDriver: CreateDriver): boolean {
    const { server, app } = this;
    const closeTransport = server.close.bind(server);
    const close = (): Promise<void> =>
      (this.closed ??= new Promise<void>((resolve) => {
        this.isClosing = true;
        resolve(closeTransport() as void);
      }).finally(() => (this.isClosing = false)));
    const admissionOfAll = (): Admission => this.admission as Admission;
    const driver = createDriver(server as never, {
      runs: this.entrance.runs,
      has: (target, ...members) => app.has(target, ...members),
      close,
      get admission(): Admission {
        return admissionOfAll();
      },
      whenAdmitted: (subscribe) => this.whenAdmitted(subscribe),
    });
    if (!driver) return false;
    this.driver = driver;

    intercept(server, 'listen', (listen, [callback]) => listen(this.beginListening(callback)));
    intercept(server, 'close', () =>
      this.isListening ? this.entrance.drainAlone().then(close) : close(),
    );
    return true;
  }

  noteOrigin(handler: MessageHandler, origin: HandlerOrigin): void {
    this.origins.set(handler, origin);
    this.entrance.providers.add(origin.provider);
  }

  async drain(limit: DrainLimit): Promise<void> {
    this.drained ??= this.app.http.afterRequests(limit, async () => {
      this.entrance.close();
      // With that option Nest itself would wait for every stream.
      if (!this.server.options?.gracefulShutdown) this.answers.endStreams(limit);
      await this.driver?.drain(limit).finally(() => (this.isListening = false));
    });
    await wait(this.drained, { signal: limit.signal });
  }

  /** Done at the last moment, since a tracing tool or a subclass may replace handlers until then. */
  private beginListening(callback: (...args: unknown[]) => void): (...args: unknown[]) => void {
    const handlers = this.server.getHandlers();
    for (const [pattern, handler] of handlers) {
      if (!this.guarded.has(handler)) handlers.set(pattern, this.guard(handler, pattern));
    }
    this.admission = this.entrance.admit([...this.entrance.providers]);
    this.drained = this.closed = undefined;
    this.answers.endStreams(undefined);
    this.entrance.reopen();

    let onOpen: (() => void) | undefined = this.app.gate.admissions.expectBoot();
    return (error, ...rest) => {
      if (onOpen) {
        this.isListening =
          !error && !this.closed && this.app.has(this.server, ...(this.driver?.needs ?? []));
      }
      onOpen?.();
      onOpen = undefined;
      callback(error, ...rest);
    };
  }

  private guard(handler: MessageHandler, pattern: unknown): MessageHandler {
    const { driver, answers } = this;
    const origins = this.originsOf(handler);
    const name =
      origins.map((origin) => origin.name).join(' and ') || `the handler of ${String(pattern)}`;
    const providers =
      origins.length > 0 ? origins.map(({ provider }) => provider) : [...this.entrance.providers];
    const admission = this.entrance.admit(providers);

    const run = (self: unknown, args: unknown[]): unknown => {
      const isEvent = handler.isEventHandler === true;
      if (this.entrance.isClosed && driver?.refuse && !isEvent) return driver.refuse(args);
      const described: Answer = isEvent
        ? { name, isStream: 'never' }
        : (driver?.describeAnswer?.(name, args) ?? { name });
      return answers.follow(described, handler.apply(self, args));
    };
    function guarded(this: unknown, ...args: unknown[]): unknown {
      if (admission.isOpen) return run(this, args);
      return admission
        .wait()
        .then((isAdmitted) =>
          isAdmitted ? run(this, args) : throwError(() => ({ ...UNAVAILABLE })),
        );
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

  private whenAdmitted<T>(subscribe: () => Promise<T>): Promise<T> | undefined {
    const { admission } = this;
    if (this.entrance.isClosed) return undefined;
    if (!admission || admission.isOpen) return subscribe();
    admission
      .wait()
      .then(async (isAdmitted) => {
        if (isAdmitted && !this.entrance.isClosed && !this.closed) await subscribe();
      })
      .catch((error: unknown) =>
        logger.error(
          `${printable(this.name)} could not subscribe: ${showError(error)}`,
          showStack(error),
        ),
      );
    return undefined;
  }
}

/** Nest may still add a handler of the same event, which the original has to find as its `next`. */
function copyProperties(original: MessageHandler, copy: MessageHandler): void {
  Object.defineProperty(Object.assign(copy, original), 'next', {
    get: () => original.next,
    set: (next: MessageHandler) => void (original.next = next),
  });
}
