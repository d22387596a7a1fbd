import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import type { Admission } from '../entrances/admissions.js';
import { Answers } from '../entrances/answers.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import { observeMethod } from '../entrances/observed-methods.js';
import type { AppProvider } from '../nest/app-provider.js';
import { methodsOf } from '../nest/methods.js';
import { countChecks } from './connection-checks.js';
import type { Attach, IntegrationContext } from './integration.js';
import { type ClientSocket, sayGoodbye, SocketClients } from './socket-clients.js';

type Client = ClientSocket & { readonly conn?: ClientSocket };

interface MessageHandler {
  readonly message: unknown;
  readonly callback: Handler;
}

/** What Socket.IO itself tells a gateway when a client leaves. No client can send these. */
const FAREWELLS: unknown[] = ['disconnecting', 'disconnect'];

interface SocketAdapter {
  create?(port: number, options?: Record<string, unknown>): unknown;
  bindClientConnect(server: unknown, callback: (client: Client, ...rest: unknown[]) => void): void;
  bindMessageHandlers(client: Client, handlers: MessageHandler[], transform: unknown): void;
}

interface Gateway {
  readonly admission: Admission;
  readonly name: string;
  /** By message. */
  readonly handlers: ReadonlyMap<unknown, HandlerCounter>;
}

class Gateways implements Source {
  readonly name = 'WebSocket gateways';
  readonly phase = Phases.HTTP;
  readonly servesRequests = true;
  isUsed = false;
  private readonly entrance: Entrance;
  private readonly clients: SocketClients;
  private readonly answers: Answers;
  private readonly adapters = new WeakSet<SocketAdapter>();
  private readonly admitted = new WeakSet<object>();
  private readonly otherMessages: HandlerCounter;
  private gateways?: Gateway[];
  /** The gateway that Nest is binding to a server or to a client at this moment. */
  private current?: Gateway;

  constructor(
    private readonly providers: readonly AppProvider[],
    app: IntegrationContext,
  ) {
    this.entrance = app.gate.add(this);
    this.otherMessages = this.entrance.handler('a message to a gateway', []);
    this.clients = new SocketClients();
    // Nest 10 would throw an error in a stream as uncaught. The close that follows tells the client.
    this.answers = new Answers(this.entrance, (stream) => stream.complete());
  }

  get hasPort(): boolean {
    const hasOwnPort = ({ wrapper }: AppProvider): boolean =>
      Boolean(Reflect.getMetadata('port', wrapper.metatype as object));
    return this.entrance.isOpen && this.providers.some(hasOwnPort);
  }

  watch(adapter: SocketAdapter): void {
    if (this.adapters.has(adapter)) return;
    this.adapters.add(adapter);
    const gateways = (this.gateways ??= this.providers.map((provider) => this.describe(provider)));

    if (adapter.create) {
      intercept(adapter as Required<SocketAdapter>, 'create', (create, [port, options]) =>
        create(port, options && countChecks(options, this.entrance, () => this.mayAnyConnect)),
      );
    }
    intercept(adapter, 'bindClientConnect', (bind, [server, connect]) => {
      const gateway = this.current ?? gateways[0];
      this.isUsed = true;
      this.entrance.reopen();
      this.answers.limitStreams(undefined);
      return bind(server, (client, ...rest) =>
        this.admit(gateway, client, () => connect(client, ...rest)),
      );
    });
    intercept(adapter, 'bindMessageHandlers', (bind, [client, handlers, transform]) => {
      const counted = handlers.map((handler) => this.count(handler, client, client.conn ?? client));
      return bind(client, counted, transform);
    });
  }

  async drain(limit: DrainLimit): Promise<void> {
    this.entrance.close();
    this.answers.limitStreams(limit);
    await this.clients.closeAll(limit);
    await this.entrance.finish(limit.signal);
  }

  cut(): void {
    this.answers.cutStreams();
  }

  private get mayAnyConnect(): boolean {
    return (
      !this.entrance.isClosed && (this.gateways ?? []).some(({ admission }) => admission.isOpen)
    );
  }

  /** A client that is too early is sent away, as newer versions of Nest do until the boot is over. */
  private admit(gateway: Gateway, client: Client, connect: () => void): void {
    const socket = client.conn ?? client;
    if (this.entrance.isClosed || !gateway.admission.isOpen) {
      // This begins the time after which a slow hook is no longer waited for.
      void gateway.admission.wait();
      if (this.clients.callsOf(socket).running === 0) sayGoodbye(socket);
      return;
    }
    this.clients.add(socket);
    this.admitted.add(client);
    this.current = gateway;
    connect();
  }

  private count(handler: MessageHandler, { conn }: Client, client: ClientSocket): MessageHandler {
    const { message } = handler;
    const counter = this.current?.handlers.get(message) ?? this.otherMessages;
    const answer = { handler: counter, connection: this.clients.callsOf(client) };
    const isFarewell = conn !== undefined && FAREWELLS.includes(message);
    const callback: Handler = (...args) =>
      this.entrance.isClosed && !isFarewell
        ? undefined
        : this.answers.follow(answer, () => handler.callback(...args));
    return { ...handler, callback };
  }

  private describe(provider: AppProvider): Gateway {
    const { name } = provider;
    const instance = provider.instance as Record<string, Handler>;
    const handlers = new Map<unknown, HandlerCounter>();
    for (const [key, method] of methodsOf(instance)) {
      const message: unknown = Reflect.getMetadata('message', method);
      if (message !== undefined)
        handlers.set(message, this.entrance.handler(`${name}.${tokenName(key)}`, [provider]));
    }
    for (const hook of ['handleConnection', 'handleDisconnect']) {
      this.countHook(provider, hook);
    }
    const gateway = { name, handlers, admission: this.entrance.admit([provider]) };
    // Nest calls this hook right before it binds the gateway to its server.
    intercept(instance, 'afterInit', (afterInit, args) => {
      this.current = gateway;
      return afterInit(...args);
    });
    return gateway;
  }

  /** Nest does not await these. The client tells whose a request-scoped instance is. */
  private countHook(provider: AppProvider, hook: string): void {
    const handler = this.entrance.handler(`${provider.name}.${hook}`, [provider]);
    observeMethod(provider, hook, (call, [first]) => {
      const client = first as Client;
      if (!this.admitted.has(client)) return call();
      const calls = this.clients.callsOf(client.conn ?? client);
      const result = handler.run(call);
      return calls.begin().endAfter(result);
    });
  }
}

export const attach: Attach = (providers, app) => {
  const gateways = new Gateways(providers, app);
  intercept(app.config, 'setIoAdapter', (set, [adapter]) => {
    if (app.has(adapter, 'bindClientConnect', 'bindMessageHandlers')) {
      gateways.watch(adapter as SocketAdapter);
    }
    set(adapter);
  });
  return {};
};
