import type { EventEmitter } from 'node:events';
import { ExternalContextCreator } from '@nestjs/core';
import { classOf, isObject, methodOf } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { Deferred, isThenable } from '../common/promises.js';
import { wait, waitForNetwork } from '../common/wait.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import { hasMarkedMethod } from '../nest/methods.js';
import { handlerName } from './handlers.js';
import type { Attach, IntegrationContext } from './integration.js';
import { type ClientSocket, sayGoodbye, SocketClients } from './socket-clients.js';

type Socket = ClientSocket & EventEmitter;

interface SocketContext {
  readonly extra: { readonly socket: Socket };
}

/** The public options of the package graphql-ws. */
interface SocketOptions {
  onConnect?(context: SocketContext): unknown;
  onDisconnect?(context: SocketContext, ...rest: unknown[]): unknown;
  onClose?(context: SocketContext, ...rest: unknown[]): unknown;
  /** Version 5 gives the message, and version 6 its id. The result comes last in both. */
  onOperation?(context: SocketContext, id: string | { id: string }, ...rest: unknown[]): unknown;
}

interface Schema {
  getTypeMap(): Record<string, { getFields?(): Record<string, { resolve?: Handler }> }>;
}

/** What is read of a resolver's last argument. Each execution has variables of its own. */
interface ResolveInfo {
  readonly path?: { readonly prev?: unknown };
  readonly variableValues?: object;
}

/** The package calls `onDisconnect` only when it has ended the socket's subscriptions, which can take for ever. */
const FAREWELL_TIME = 250;

interface Driver {
  start(options: {
    schema?: Schema;
    subscriptions?: { 'graphql-ws'?: SocketOptions | boolean };
  }): unknown;
}

interface ResolverFactory {
  create(instance: object, method: unknown, methodName: string, ...rest: unknown[]): Handler;
}

class GraphqlOperations implements Source {
  readonly name = 'GraphQL operations';
  readonly phase = Phases.HTTP;
  readonly servesRequests = true;
  readonly entrance: Entrance;
  private readonly socketOperations: HandlerCounter;
  private readonly clients: SocketClients;
  /** Of each socket, by id. */
  private readonly operations = new WeakMap<Socket, Map<unknown, () => void>>();

  /** Each is resolved when the app's callbacks for the end of one socket have begun. */
  private readonly farewells = new Map<Socket, Deferred>();

  private hasFarewell = false;

  constructor(private readonly app: IntegrationContext) {
    this.entrance = app.gate.add(this);
    this.socketOperations = this.entrance.handler('an operation over graphql-ws', []);
    this.clients = new SocketClients();
  }

  get isOpen(): boolean {
    // A request that the HTTP drain waits for may begin a resolver at any moment.
    return !this.clients.isEmpty || this.entrance.isBusy || this.app.gate.http.hasRequests;
  }

  /** Plain Nest waits for a resolver as long as it waits for its request. */
  get plainNestWait(): number {
    return this.app.gate.http.plainNestWait;
  }

  /** A resolver goes on after its client has left, whichever way that came in. */
  countRootResolver(handler: HandlerCounter, resolve: Handler): Handler {
    return (...args) => {
      const info = args.at(-1) as ResolveInfo | undefined;
      const isRoot = info?.path !== undefined && info.path.prev === undefined;
      return isRoot ? handler.run(() => resolve(...args)) : resolve(...args);
    };
  }

  /**
   * Counts field resolvers too: one can still be running when a failed sibling has had the request
   * answered.
   */
  countFieldResolvers(schema: Schema): void {
    for (const [typeName, type] of Object.entries(schema.getTypeMap())) {
      if (typeName.startsWith('__') || ['Query', 'Mutation'].includes(typeName)) continue;
      for (const [fieldName, field] of Object.entries(type.getFields?.() ?? {})) {
        const { resolve } = field;
        if (resolve) field.resolve = this.countIfAsync(`${typeName}.${fieldName}`, resolve);
      }
    }
  }

  watchSockets(own: SocketOptions): SocketOptions {
    const handlers = new Map(
      ['onConnect', 'onDisconnect', 'onClose'].map((name) => [
        name,
        this.entrance.handler(`${name} of graphql-ws`, []),
      ]),
    );
    const counted = (
      name: 'onConnect' | 'onDisconnect' | 'onClose',
      args: [SocketContext, ...unknown[]],
    ): unknown => handlers.get(name)?.run(() => (own[name] as Handler | undefined)?.(...args));
    const farewell =
      (name: 'onDisconnect' | 'onClose') =>
      (...args: [SocketContext, ...unknown[]]): unknown => {
        this.farewells.get(args[0].extra.socket)?.resolve();
        return counted(name, args);
      };
    this.hasFarewell = Boolean(methodOf(own, 'onDisconnect') ?? methodOf(own, 'onClose'));
    return {
      ...own,
      onConnect: (context) => {
        if (this.entrance.isClosed) {
          sayGoodbye(context.extra.socket);
          return false;
        }
        this.watch(context.extra.socket);
        return counted('onConnect', [context]);
      },
      onDisconnect: farewell('onDisconnect'),
      onClose: farewell('onClose'),
      onOperation: (context, id, ...rest) => {
        const result = rest.at(-1);
        const end = this.operations.get(context.extra.socket)?.get(isObject(id) ? id.id : id);
        // From here on it is a subscription, which holds nothing.
        if (isObject(result) && Symbol.asyncIterator in result) end?.();
        return own.onOperation?.(context, id, ...rest);
      },
    };
  }

  async drain(limit: DrainLimit): Promise<void> {
    this.entrance.close();
    if (this.hasFarewell) {
      this.clients.all.forEach((socket) => this.farewells.set(socket as Socket, new Deferred()));
    }
    await this.clients.closeAll(limit);
    await waitForNetwork(
      FAREWELL_TIME,
      limit.signal,
      Promise.all(Array.from(this.farewells.values(), ({ promise }) => promise)),
    );
    this.farewells.clear();
    // Sockets of other protocols go on sending until the HTTP drain closes them.
    await this.entrance.finishBegun(limit.signal);
    await wait(this.entrance.finish(limit.signal), { timeout: 1000 });
  }

  /** Most fields only read a property, and cost nothing this way. */
  private countIfAsync(name: string, resolve: Handler): Handler {
    const handler = this.entrance.handler(name, []);
    return (...args) => {
      const result = resolve(...args);
      return isThenable(result) ? handler.begin().endAfter(result) : result;
    };
  }

  /** The promise of the package's listener settles when an operation's answer has been sent. */
  private watch(socket: Socket): void {
    const operations = new Map<unknown, () => void>();
    const listeners = socket.listeners('message') as Handler[];
    const deliver = (args: unknown[]): unknown[] =>
      listeners.map((each) => each.apply(socket, args));
    this.operations.set(socket, operations);
    this.clients.add(socket);

    socket.removeAllListeners('message').on('message', (...args: unknown[]) => {
      const id = operationIdOf(args[0]);
      if (id === undefined) return void deliver(args);
      if (this.entrance.isClosed) return;
      const batches = [this.socketOperations.begin(), this.clients.callsOf(socket).begin()];
      const end = (): void => batches.splice(0).forEach((batch) => batch.end());
      operations.set(id, end);
      void Promise.all(deliver(args)).finally(() => {
        if (operations.get(id) === end) operations.delete(id);
        end();
      });
    });
  }
}

function operationIdOf(data: unknown): unknown {
  try {
    const { type, id } = JSON.parse(String(data)) as { type?: unknown; id?: unknown };
    return type === 'subscribe' ? id : undefined;
  } catch {
    // The package answers what is no message.
    return undefined;
  }
}

export const attach: Attach = (drivers, app) => ({
  beforeHooks(): void {
    const factory = app.container.find(ExternalContextCreator)[0]?.instance;
    if (!app.has(factory, 'create') || !drivers.every((d) => app.has(d.instance, 'start'))) return;
    const source = new GraphqlOperations(app);
    const counters = new Map<string, HandlerCounter>();
    addResolvers(source.entrance, app);

    intercept(factory as ResolverFactory, 'create', (create, args) => {
      const resolve = create(...args);
      if (args.at(-1) !== 'graphql') return resolve;
      // For a request-scoped resolver, Nest calls `create()` at each request.
      const name = handlerName(args[0], args[2]);
      const handler =
        counters.get(name) ?? source.entrance.handler(name, app.container.find(classOf(args[0])));
      counters.set(name, handler);
      return source.countRootResolver(handler, resolve);
    });
    for (const { instance } of drivers) {
      intercept(instance as Driver, 'start', (start, [options]) => {
        if (options.schema) source.countFieldResolvers(options.schema);
        const own = options.subscriptions?.['graphql-ws'];
        if (!own) return start(options);
        const watched = source.watchSockets(own === true ? {} : own);
        options.subscriptions = { ...options.subscriptions, 'graphql-ws': watched };
        return start(options);
      });
    }
  },
});

function addResolvers(entrance: Entrance, { container }: IntegrationContext): void {
  for (const wrapper of container.modules.flatMap(({ providers }) => [...providers.values()])) {
    if (hasMarkedMethod(wrapper, 'graphql:resolver_type')) {
      entrance.addProviders([container.describe(wrapper)]);
    }
  }
}
