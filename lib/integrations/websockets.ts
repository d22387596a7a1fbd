import type { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import type { Admission } from '../entrances/admissions.js';
import { CallCounter } from '../entrances/call-counter.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import { observeMethod } from '../entrances/observed-methods.js';
import { StreamLimits } from '../entrances/stream-limits.js';
import { GOING_AWAY } from '../http/http1-connection.js';
import type { AppProvider } from '../nest/app-provider.js';
import { methodsOf } from '../nest/methods.js';
import { ClientConnections } from './client-connections.js';
import { countChecks, refuseHandshakes } from './connection-checks.js';
import { type GatewayConnection, GatewayMessages, type GatewayMethod } from './gateway-messages.js';
import type { Attach, IntegrationContext } from './integration.js';
import { type EngineSocket, SocketIoConnection } from './socket-io-connection.js';
import { GatewayWsConnection, type WebSocket, WS_CLOSE_TIMEOUT } from './ws-connection.js';

/** A socket of ws, or of one namespace of Socket.IO. */
type Client = WebSocket & { readonly conn?: EngineSocket };

type Engine = EventEmitter & { readonly opts: Record<string, unknown> };

/** A server of ws, or a server or a namespace of Socket.IO. */
interface SocketServer {
  readonly options?: Record<string, unknown>;
  readonly handleUpgrade?: unknown;
  readonly engine?: Engine;
  readonly server?: { readonly engine?: Engine };
}

interface MessageHandler {
  readonly message: unknown;
  readonly callback: Handler;
}

interface SocketAdapter {
  /** Options of the `WsAdapter` of Nest 12. */
  readonly gracefulShutdown?: boolean;
  readonly gracePeriod?: number;
  create?(port: number, options?: Record<string, unknown>): unknown;
  bindClientConnect(
    server: SocketServer,
    callback: (client: Client, ...rest: unknown[]) => void,
    ...rest: unknown[]
  ): void;
  bindMessageHandlers(client: Client, handlers: MessageHandler[], ...rest: unknown[]): void;
}

interface Gateway {
  readonly admission: Admission;
  readonly hasOwnPort: boolean;
  /** The gateway's handlers, by the name of their message. */
  readonly methods: ReadonlyMap<unknown, GatewayMethod>;
}

class Gateways implements Source {
  readonly name = 'WebSocket gateways';
  readonly phase = Phases.HTTP;
  readonly servesRequests = true;
  isUsed = false;
  private readonly entrance: Entrance;
  private readonly connections: ClientConnections<GatewayConnection>;
  private readonly streams: StreamLimits;
  private readonly messages: GatewayMessages;
  /** The connections, by their socket of ws or of Engine.IO. */
  private readonly bySocket = new WeakMap<object, GatewayConnection>();
  private readonly onAppPort = new WeakSet<GatewayConnection>();
  private readonly admitted = new WeakSet<object>();
  private readonly watched = new WeakSet<object>();
  private readonly otherMessages: GatewayMethod;
  private adapter?: SocketAdapter;
  private gateways?: Gateway[];
  /** The gateway that Nest is binding to a server or to a client at this moment. */
  private current?: Gateway;

  constructor(
    private readonly providers: readonly AppProvider[],
    { gate }: IntegrationContext,
  ) {
    this.entrance = gate.add(this);
    // One counter stands for several handlers here, so nothing can be learnt about their replies.
    this.otherMessages = {
      handler: this.entrance.handler('a message to a gateway', []),
      replies: true,
    };
    this.connections = new ClientConnections(this.entrance);
    this.streams = new StreamLimits(this.entrance);
    this.messages = new GatewayMessages(this.entrance, this.connections, this.streams);
    gate.http.keepPortOpenWhile(() => this.hasPollingClients);
  }

  get hasPort(): boolean {
    return this.entrance.isOpen && this.providers.some(hasOwnPort);
  }

  get isBusy(): boolean {
    return this.connections.isBusy;
  }

  /** With Socket.IO, plain Nest goes on writing after it has closed a socket. */
  get plainNestWait(): number {
    const { adapter, connections } = this;
    if (adapter?.gracefulShutdown) return adapter.gracePeriod ?? 0;
    const isWriting = connections.receiving.some((each) => each instanceof SocketIoConnection);
    return isWriting ? WS_CLOSE_TIMEOUT : 0;
  }

  watch(adapter: SocketAdapter): void {
    this.adapter = adapter;
    if (this.watched.has(adapter)) return;
    this.watched.add(adapter);
    const gateways = (this.gateways ??= this.providers.map((provider) => this.describe(provider)));

    if (adapter.create) {
      intercept(adapter as Required<SocketAdapter>, 'create', (create, [port, options, ...rest]) =>
        create(
          port,
          options && countChecks(options, this.entrance, () => this.mayAnyConnect),
          ...rest,
        ),
      );
    }
    intercept(adapter, 'bindClientConnect', (bind, [server, connect, ...rest]) => {
      const gateway = this.current ?? gateways[0];
      this.isUsed = true;
      this.entrance.reopen();
      this.streams.limitTo(undefined);
      this.watchServer(server, gateway);
      const admit: typeof connect = (client, ...more) =>
        this.admit(gateway, client, () => connect(client, ...more));
      return bind(server, admit, ...rest);
    });
    intercept(adapter, 'bindMessageHandlers', (bind, [client, handlers, ...rest]) => {
      const connection = this.connectionOf(client);
      const counted = handlers.map((handler) => {
        const { message, callback } = handler;
        const method = this.current?.methods.get(message) ?? this.otherMessages;
        return { ...handler, callback: this.messages.wrap(message, callback, method, connection) };
      });
      return bind(client, counted, ...rest);
    });
  }

  drain(limit: DrainLimit): Promise<void> {
    this.entrance.close();
    // With that option, Nest itself would wait for every stream.
    if (!this.adapter?.gracefulShutdown) this.streams.limitTo(limit.streamTime);
    return this.connections.drain(limit);
  }

  cut(): void {
    this.streams.cutAll();
    this.connections.cut();
  }

  private get mayAnyConnect(): boolean {
    return (
      !this.entrance.isClosed && (this.gateways ?? []).some(({ admission }) => admission.isOpen)
    );
  }

  private get hasPollingClients(): boolean {
    return this.connections.all.some(
      (each) => each instanceof SocketIoConnection && each.isPolling && this.onAppPort.has(each),
    );
  }

  private watchServer(server: SocketServer, gateway: Gateway): void {
    const engine = server?.engine ?? server?.server?.engine;
    const isClosed = (): boolean => this.entrance.isClosed;
    if (server?.options && server.handleUpgrade) {
      refuseHandshakes(server.options, 'verifyClient', isClosed);
    }
    if (!engine?.opts || this.watched.has(engine)) return;
    this.watched.add(engine);
    refuseHandshakes(engine.opts, 'allowRequest', isClosed);
    // A client has a connection before it has joined a namespace, and after it has left the last one.
    engine.on('connection', (conn: EngineSocket) => {
      const connection = this.connectionOf({ conn });
      if (!gateway.hasOwnPort) this.onAppPort.add(connection);
    });
  }

  private connectionOf(client: Client): GatewayConnection {
    const { conn } = client;
    const known = this.bySocket.get(conn ?? client);
    if (known) return known;
    const connection = conn?.transport
      ? new SocketIoConnection(conn)
      : new GatewayWsConnection((conn ?? client) as WebSocket);
    this.bySocket.set(conn ?? client, connection);
    // A list would keep a client that reports no close for ever.
    if (connection instanceof SocketIoConnection || connection.reportsClose) {
      this.connections.add(connection);
    }
    return connection;
  }

  /** A client that is too early is sent away, as newer versions of Nest do until the boot is over. */
  private admit(gateway: Gateway, client: Client, connect: () => void): void {
    const { entrance, connections } = this;
    const connection = this.connectionOf(client);
    const isTooLate = entrance.isClosed && (!connections.isServing || connection.isLeaving);
    if (isTooLate || !gateway.admission.isOpen) {
      // This begins the time after which a slow hook is no longer waited for.
      void gateway.admission.wait();
      // In a drain, the sweeps close it. Another gateway may be at work for the same connection.
      if (!connections.isDraining && !connection.isBusy) sendAway(client);
      return;
    }
    this.admitted.add(client);
    this.current = gateway;
    connect();
  }

  private describe(provider: AppProvider): Gateway {
    const instance = provider.instance as Record<string, Handler>;
    const methods = new Map<unknown, GatewayMethod>();
    for (const [key, method] of methodsOf(instance)) {
      const message: unknown = Reflect.getMetadata('message', method);
      if (message !== undefined) methods.set(message, this.countMethod(provider, key));
    }
    for (const hook of ['handleConnection', 'handleDisconnect']) {
      this.countHook(provider, hook);
    }
    const admission = this.entrance.admit([provider]);
    const gateway = { methods, admission, hasOwnPort: hasOwnPort(provider) };
    // Nest calls this hook right before it binds the gateway to its server.
    intercept(instance, 'afterInit', (afterInit, args) => {
      this.current = gateway;
      return afterInit(...args);
    });
    return gateway;
  }

  private countMethod(provider: AppProvider, key: string | symbol): GatewayMethod {
    const handler = this.entrance.handler(`${provider.name}.${tokenName(key)}`, [provider]);
    const calls = new CallCounter();
    observeMethod(provider, key, (call) => {
      const result = call();
      return types.isPromise(result) ? calls.begin().endAfter(result) : result;
    });
    return { handler, calls };
  }

  /**
   * Counts `handleConnection` or `handleDisconnect`, which Nest does not await. For a request-scoped
   * gateway, the client tells to which app the call belongs.
   */
  private countHook(provider: AppProvider, hook: string): void {
    const handler = this.entrance.handler(`${provider.name}.${hook}`, [provider]);
    observeMethod(provider, hook, (call, [first]) => {
      const client = first as Client;
      if (!this.admitted.has(client)) return call();
      const result = handler.run(call);
      const batch = this.connectionOf(client).beginCall();
      return batch ? batch.endAfter(result) : result;
    });
  }
}

function hasOwnPort({ wrapper }: AppProvider): boolean {
  return Boolean(Reflect.getMetadata('port', wrapper.metatype as object));
}

/** Clients of either kind reconnect after this. To Engine.IO, an argument would mean to discard what is not sent yet. */
function sendAway(client: Client): void {
  if (client.conn) client.conn.close();
  else client.close?.(GOING_AWAY);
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
