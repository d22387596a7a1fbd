import type { EventEmitter } from 'node:events';
import { ExternalContextCreator } from '@nestjs/core';
import { isObject, methodOf } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { Deferred, isThenable } from '../common/promises.js';
import { nextTurn } from '../common/timers.js';
import { waitForNetwork } from '../common/wait.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Run, Runs } from '../entrances/runs.js';
import { hasMarkedMethod } from '../nest/methods.js';
import type { AdapterContext, CreateAdapter } from './adapter.js';
import { type Handler, handlerName } from './handlers.js';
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
  readonly entrance: Entrance;
  private readonly runs: Runs;
  private readonly clients: SocketClients;
  /** Of each socket, by id. */
  private readonly operations = new WeakMap<Socket, Map<unknown, Run>>();

  /** Each is resolved when the app's callbacks for the end of one socket have begun. */
  private readonly farewells = new Map<Socket, Deferred>();

  private hasFarewell = false;

  constructor(private readonly app: AdapterContext) {
    this.entrance = app.gate.add(this);
    this.runs = this.entrance.runs;
    this.clients = new SocketClients(this.runs);
  }

  get isOpen(): boolean {
    // A request that the HTTP drain waits for may begin a resolver at any moment.
    return !this.clients.isEmpty || !this.runs.isIdle || this.app.http.hasRequests;
  }

  /** A resolver goes on after its client has left, whichever way that came in. */
  countRootResolver(name: string, resolve: Handler): Handler {
    return (...args) => {
      const info = args.at(-1) as ResolveInfo | undefined;
      const isRoot = info?.path !== undefined && info.path.prev === undefined;
      return isRoot
        ? this.entrance.count(name, () => resolve(...args), undefined, info.variableValues)
        : resolve(...args);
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
    const counted = (
      name: 'onConnect' | 'onDisconnect' | 'onClose',
      args: [SocketContext, ...unknown[]],
    ): unknown =>
      this.entrance.count(`${name} of graphql-ws`, () =>
        (own[name] as Handler | undefined)?.(...args),
      );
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
        const run = this.operations.get(context.extra.socket)?.get(isObject(id) ? id.id : id);
        // From here on it is a subscription, which holds nothing.
        if (run && isObject(result) && Symbol.asyncIterator in result) this.runs.end(run);
        return own.onOperation?.(context, id, ...rest);
      },
    };
  }

  drain(limit: DrainLimit): Promise<void> {
    return this.app.http.afterRequests(limit, async () => {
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
      const executions = this.runs.clients.map((client) => this.runs.finish(limit.signal, client));
      await Promise.all([this.runs.finishBegun(limit.signal), ...executions]);
      await nextTurn();
    });
  }

  /** Most fields only read a property, and cost nothing this way. */
  private countIfAsync(name: string, resolve: Handler): Handler {
    return (...args) => {
      const result = resolve(...args);
      if (!isThenable(result)) return result;
      return this.entrance.count(
        name,
        () => result,
        undefined,
        (args[3] as ResolveInfo | undefined)?.variableValues,
      );
    };
  }

  /** The promise of the package's listener settles when an operation's answer has been sent. */
  private watch(socket: Socket): void {
    const operations = new Map<unknown, Run>();
    const listeners = socket.listeners('message') as Handler[];
    const deliver = (args: unknown[]): unknown[] =>
      listeners.map((each) => each.apply(socket, args));
    this.operations.set(socket, operations);
    this.clients.add(socket);

    socket.removeAllListeners('message').on('message', (...args: unknown[]) => {
      const id = operationIdOf(args[0]);
      if (id === undefined) return void deliver(args);
      if (this.entrance.isClosed) return;
      const run = this.runs.begin('an operation over graphql-ws', socket);
      operations.set(id, run);
      void Promise.all(deliver(args)).finally(() => {
        if (operations.get(id) === run) operations.delete(id);
        this.runs.end(run);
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

export const createAdapter: CreateAdapter = (drivers, app) => ({
  beforeHooks(): void {
    const factory = app.container.find(ExternalContextCreator)[0]?.instance;
    if (!app.has(factory, 'create') || !drivers.every((d) => app.has(d.instance, 'start'))) return;
    const source = new GraphqlOperations(app);
    addResolvers(source.entrance, app);

    intercept(factory as ResolverFactory, 'create', (create, args) => {
      const resolve = create(...args);
      if (args.at(-1) !== 'graphql') return resolve;
      return source.countRootResolver(handlerName(args[0], args[2]), resolve);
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

function addResolvers(entrance: Entrance, { container }: AdapterContext): void {
  for (const wrapper of container.modules.flatMap(({ providers }) => [...providers.values()])) {
    if (hasMarkedMethod(wrapper, 'graphql:resolver_type')) {
      entrance.providers.add(container.describe(wrapper));
    }
  }
}
