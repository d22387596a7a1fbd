import { MetadataScanner } from '@nestjs/core';
import { intercept } from '../common/intercept.js';
import type { Admission } from '../intake/admissions.js';
import { Answers } from '../intake/answers.js';
import type { DrainLimit } from '../intake/entrance.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Phases } from '../plan/phases.js';
import type { CreateAdapter } from './adapter.js';
import type { Handler } from './handlers.js';
import { type ClientSocket, sayGoodbye, SocketEntrance } from './socket-entrance.js';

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

class Gateways extends SocketEntrance {
  /** Nest 10 would throw an error in a stream as uncaught. The close that follows tells the client. */
  private readonly answers = new Answers(this.work, (stream) => stream.complete());
  private readonly adapters = new WeakSet<SocketAdapter>();
  private gateways?: Gateway[];
  private connecting?: Gateway;

  shed(): boolean {
    const hasOwnPort = ({ wrapper }: AppProvider): boolean =>
      Boolean(Reflect.getMetadata('port', wrapper.metatype as object));
    return this.isOpen && [...this.providers].some(hasOwnPort);
  }

  watch(adapter: SocketAdapter): void {
    if (this.adapters.has(adapter)) return;
    this.adapters.add(adapter);
    const gateways = (this.gateways ??= Array.from(this.providers, (p) => this.describe(p)));
    let bound = 0;

    // Nest makes this call once for each gateway, in the order in which they were found.
    intercept(adapter, 'bindClientConnect', (bind, [server, connect]) => {
      const gateway = gateways[bound++ % gateways.length];
      this.intake.add(this);
      this.takeAgain();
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

  protected finishWork(limit: DrainLimit): Promise<void> {
    return this.afterRequests(limit, async () => {
      this.answers.endStreams(limit);
      await this.closeClients(limit);
      await this.work.finish(limit.signal);
    });
  }

  /** A client that is too early is sent away, as newer versions of Nest do until the boot is over. */
  private admit(gateway: Gateway, client: Client, connect: () => void): void {
    const socket = client.conn ?? client;
    if (this.isClosed || !gateway.admission.isOpen) {
      if (!this.work.has(socket)) sayGoodbye(socket);
      return;
    }
    this.addClient(socket);
    this.connecting = gateway;
    try {
      connect();
    } finally {
      this.connecting = undefined;
    }
  }

  private count(handler: MessageHandler, client: ClientSocket): MessageHandler {
    const { message } = handler;
    const gateway = this.connecting;
    const name = `${gateway?.name ?? 'A gateway'}.${gateway?.methodNames.get(message) ?? String(message)}`;
    const callback: Handler = (...args) =>
      this.isClosed ? undefined : this.answers.follow({ name, client }, handler.callback(...args));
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
    return { name, methodNames, admission: this.intake.admissions.of(this, [provider]) };
  }

  /** Nest does not await these. The proxy and its metadata leave the method as others read it. */
  private countHook(instance: Record<string, Handler>, hook: string, owner: string): void {
    const method = instance[hook];
    if (typeof method !== 'function') return;
    const value = new Proxy(method, {
      apply: (_, self, args: unknown[]): unknown => {
        const client = args[0] as Client | undefined;
        return this.work.run(
          `${owner}.${hook}`,
          () => method.apply(self, args),
          client?.conn ?? client,
        );
      },
    });
    for (const key of Reflect.getMetadataKeys(method)) {
      Reflect.defineMetadata(key, Reflect.getMetadata(key, method), value);
    }
    Reflect.defineProperty(instance, hook, { value, configurable: true, writable: true });
  }
}

export const createAdapter: CreateAdapter = (providers, app) => {
  const gateways = new Gateways('WebSocket gateways', Phases.HTTP, app.intake);
  providers.forEach((provider) => gateways.providers.add(provider));
  intercept(app.config, 'setIoAdapter', (set, [adapter]) => {
    if (app.has(adapter, 'bindClientConnect', 'bindMessageHandlers')) {
      gateways.watch(adapter as SocketAdapter);
    }
    set(adapter);
  });
  return {};
};
