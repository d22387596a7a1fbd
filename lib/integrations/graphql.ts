import { ExternalContextCreator } from '@nestjs/core';
import { intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { HttpServers } from '../http/http-servers.js';
import { ClientConnections, readWaitingInput } from './client-connections.js';
import { type ResolverFactory, Resolvers, type Schema } from './graphql-resolvers.js';
import { GraphqlSockets, type GraphqlWsOptions, type LegacyOptions } from './graphql-sockets.js';
import { Subscriptions } from './graphql-subscriptions.js';
import type { Attach, IntegrationContext } from './integration.js';
import { WS_CLOSE_TIMEOUT } from './ws-connection.js';

interface SocketProtocols {
  'graphql-ws'?: GraphqlWsOptions | boolean;
  'subscriptions-transport-ws'?: LegacyOptions | boolean;
}

interface DriverOptions {
  readonly schema?: Schema;
  /** For Yoga's driver, `true` means graphql-ws. */
  subscriptions?: SocketProtocols | boolean;
}

interface Driver {
  start(options: DriverOptions, ...rest: unknown[]): unknown;
}

class GraphqlOperations implements Source {
  readonly name = 'GraphQL operations';
  readonly phase = Phases.HTTP;
  readonly servesRequests = true;
  private readonly entrance: Entrance;
  private readonly http: HttpServers;
  private readonly connections: ClientConnections;
  private readonly resolvers: Resolvers;
  private readonly subscriptions: Subscriptions;
  private readonly sockets: GraphqlSockets;

  constructor({ gate, container }: IntegrationContext, factory: ResolverFactory) {
    this.entrance = gate.add(this);
    this.http = gate.http;
    this.connections = new ClientConnections(this.entrance);
    this.subscriptions = new Subscriptions(this.entrance);
    this.sockets = new GraphqlSockets(this.entrance, this.connections, this.subscriptions);
    this.resolvers = new Resolvers(this.entrance, container, () => this.http.hasRequests);
    this.resolvers.countRootResolvers(factory);
  }

  get isOpen(): boolean {
    const { connections, subscriptions, entrance, http } = this;
    if (!connections.isEmpty || entrance.hasRunningHandlers) return true;
    if (entrance.isClosed) return http.hasRequests;
    // A request that the HTTP drain waits for may begin a resolver or a subscription at any moment.
    return !subscriptions.isEmpty || http.isBusy || this.otherSockets.length > 0;
  }

  get isBusy(): boolean {
    return this.connections.isBusy || this.subscriptions.unsentOverHttp.length > 0;
  }

  /** Plain Nest waits for a resolver as long as it waits for its request, and lets a socket finish writing. */
  get plainNestWait(): number {
    const isWriting = this.connections.receiving.length > 0;
    return Math.max(this.http.plainNestWait, isWriting ? WS_CLOSE_TIMEOUT : 0);
  }

  /** Takes the options of a driver that is about to start, and changes them in place. */
  watch(options: DriverOptions): void {
    const { schema, subscriptions } = options;
    if (schema) {
      this.resolvers.countFieldResolvers(schema);
      this.subscriptions.watch(schema);
    }
    if (!subscriptions) return;
    const protocols: SocketProtocols =
      subscriptions === true ? { 'graphql-ws': true } : { ...subscriptions };
    const { 'graphql-ws': current, 'subscriptions-transport-ws': legacy } = protocols;
    if (current) {
      protocols['graphql-ws'] = this.sockets.watchGraphqlWs(current === true ? {} : current);
    }
    if (legacy) {
      protocols['subscriptions-transport-ws'] = this.sockets.watchLegacy(
        legacy === true ? {} : legacy,
      );
    }
    options.subscriptions = protocols;
  }

  /** An operation that waits in the kernel was sent before the signal. */
  prepareDrain(): Promise<void> | undefined {
    return this.connections.isEmpty ? undefined : readWaitingInput();
  }

  async drain(limit: DrainLimit): Promise<void> {
    this.entrance.close();
    this.subscriptions.stop(limit.timeout);
    this.otherSockets.forEach((socket) => this.sockets.adopt(socket));
    await this.connections.drain(limit, () => this.resolvers.finish(limit.signal));
    await this.subscriptions.finishOverHttp(limit.signal);
  }

  cut(): void {
    this.connections.cut();
    const what = `The drain of ${this.name} ran out of time. Not delivered`;
    this.entrance.lose(this.subscriptions.unsentOverHttp, what);
  }

  private get otherSockets(): ReturnType<GraphqlSockets['findOthers']> {
    return this.sockets.findOthers(this.http.webSockets);
  }
}

export const attach: Attach = (drivers, app) => ({
  beforeHooks(): void {
    const factory = app.container.find(ExternalContextCreator)[0]?.instance;
    if (!app.has(factory, 'create') || !drivers.every((d) => app.has(d.instance, 'start'))) return;
    const source = new GraphqlOperations(app, factory as ResolverFactory);
    for (const { instance } of drivers) {
      intercept(instance as Driver, 'start', (start, args) => {
        source.watch(args[0]);
        return start(...args);
      });
    }
  },
});
