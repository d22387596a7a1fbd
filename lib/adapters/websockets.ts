import { MetadataScanner } from '@nestjs/core';
import { aroundMethod, intercept } from '../common/intercept.js';
import type { Admission } from '../entrances/admissions.js';
import { Answers } from '../entrances/answers.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Phases } from '../run/phases.js';
import type { AdapterContext, CreateAdapter } from './adapter.js';
import type { Handler } from './handlers.js';
import { type ClientSocket, sayGoodbye, SocketClients } from './socket-clients.js';

type Client = ClientSocket & { readonly conn?: ClientSocket };

interface MessageHandler {
  readonly message: unknown;
  readonly callback: Handler;
}

interface SocketAdapter {
  bindClientConnect(server: unknown, callback: (client: Client, ...rest: unknown[]) => void): void;
  bindMessageHandlers(client: Client, handlers: MessageHandler[], transform: unknown): void;
}

interface Gateway {
  readonly admission: Admission;
  readonly name: string;
  /** By message. */
  readonly methodNames: ReadonlyMap<unknown, string>;
}

class Gateways implements Source {
  readonly name = 'WebSocket gateways';
  readonly phase = Phases.HTTP;
  isUsed = false;
  private readonly entrance: Entrance;
  private readonly clients: SocketClients;
  private readonly answers: Answers;
  private readonly adapters = new WeakSet<SocketAdapter>();
  private gateways?: Gateway[];
  /** The gateway that Nest is binding to a server or to a client at this moment. */
  private current?: Gateway;

  constructor(
    private readonly providers: readonly AppProvider[],
    private readonly app: AdapterContext,
  ) {
    this.entrance = app.gate.add(this);
    this.clients = new SocketClients(this.entrance.runs);
    // Nest 10 would throw an error in a stream as uncaught. The close that follows tells the client.
    this.answers = new Answers(this.entrance.runs, (stream) => stream.complete());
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

    intercept(adapter, 'bindClientConnect', (bind, [server, connect]) => {
      const gateway = this.current ?? gateways[0];
      this.isUsed = true;
      this.entrance.reopen();
      this.answers.endStreams(undefined);
      return bind(server, (client, ...rest) =>
        this.admit(gateway, client, () => connect(client, ...rest)),
      );
    });
    intercept(adapter, 'bindMessageHandlers', (bind, [client, handlers, transform]) => {
      const counted = handlers.map((handler) => this.count(handler, client.conn ?? client));
      return bind(client, counted, transform);
    });
  }

  drain(limit: DrainLimit): Promise<void> {
    return this.app.http.afterRequests(limit, async () => {
      this.entrance.close();
      this.answers.endStreams(limit);
      await this.clients.closeAll(limit);
      await this.entrance.runs.finish(limit.signal);
    });
  }

  /** A client that is too early is sent away, as newer versions of Nest do until the boot is over. */
  private admit(gateway: Gateway, client: Client, connect: () => void): void {
    const socket = client.conn ?? client;
    if (this.entrance.isClosed || !gateway.admission.isOpen) {
      if (!this.entrance.runs.has(socket)) sayGoodbye(socket);
      return;
    }
    this.clients.add(socket);
    this.current = gateway;
    connect();
  }

  private count(handler: MessageHandler, client: ClientSocket): MessageHandler {
    const { message } = handler;
    const gateway = this.current;
    const name = `${gateway?.name ?? 'A gateway'}.${gateway?.methodNames.get(message) ?? String(message)}`;
    const callback: Handler = (...args) =>
      this.entrance.isClosed
        ? undefined
        : this.answers.follow({ name, client }, handler.callback(...args));
    return { ...handler, callback };
  }

  private describe(provider: AppProvider): Gateway {
    const { name } = provider;
    const instance = provider.instance as Record<string, Handler>;
    const methods = new MetadataScanner().getAllMethodNames(Reflect.getPrototypeOf(instance));
    const methodNames = new Map(
      methods.map((method) => [Reflect.getMetadata('message', instance[method]), method]),
    );
    for (const hook of ['handleConnection', 'handleDisconnect']) {
      this.countHook(instance, hook, name);
    }
    const gateway = { name, methodNames, admission: this.entrance.admit([provider]) };
    // Nest calls this hook right before it binds the gateway to its server.
    aroundMethod(instance, 'afterInit', (call) => {
      this.current = gateway;
      return call();
    });
    return gateway;
  }

  /** Nest does not await these. */
  private countHook(instance: Record<string, Handler>, hook: string, owner: string): void {
    if (typeof instance[hook] !== 'function') return;
    aroundMethod(instance, hook, (call, [client]) =>
      this.entrance.runs.count(
        `${owner}.${hook}`,
        call,
        (client as Client | undefined)?.conn ?? client,
      ),
    );
  }
}

export const createAdapter: CreateAdapter = (providers, app) => {
  const gateways = new Gateways(providers, app);
  intercept(app.config, 'setIoAdapter', (set, [adapter]) => {
    if (app.has(adapter, 'bindClientConnect', 'bindMessageHandlers')) {
      gateways.watch(adapter as SocketAdapter);
    }
    set(adapter);
  });
  return {};
};
