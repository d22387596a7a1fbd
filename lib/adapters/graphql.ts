import type { EventEmitter } from 'node:events';
import { ExternalContextCreator } from '@nestjs/core';
import { nextTurn } from '../common/event-loop.js';
import { isObject } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Run, Runs } from '../entrances/runs.js';
import { hasMarkedMethod } from '../nest/marked-methods.js';
import { Phases } from '../run/phases.js';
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
  /** Version 5 gives the message, and version 6 its id. The result comes last in both. */
  onOperation?(context: SocketContext, id: string | { id: string }, ...rest: unknown[]): unknown;
}

interface Driver {
  start(options: { subscriptions?: { 'graphql-ws'?: SocketOptions | boolean } }): unknown;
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

  constructor(private readonly app: AdapterContext) {
    this.entrance = app.gate.add(this);
    this.runs = this.entrance.runs;
    this.clients = new SocketClients(this.runs);
  }

  get isOpen(): boolean {
    return !this.clients.isEmpty || !this.runs.isIdle;
  }

  /** A resolver goes on after its client has left, whichever way that came in. */
  countRootResolver(name: string, resolve: Handler): Handler {
    return (...args) => {
      const info = args.at(-1) as { path?: { prev?: unknown } } | undefined;
      const isRoot = info?.path !== undefined && info.path.prev === undefined;
      return isRoot ? this.runs.count(name, () => resolve(...args)) : resolve(...args);
    };
  }

  watchSockets(own: SocketOptions): SocketOptions {
    return {
      ...own,
      onConnect: (context) => {
        this.watch(context.extra.socket);
        return own.onConnect?.(context);
      },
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
      await this.clients.closeAll(limit);
      // Sockets of other protocols go on sending until the HTTP drain closes them.
      await this.runs.finishBegun(limit.signal);
      await nextTurn();
    });
  }

  /** The promise of the package's listener settles when an operation's answer has been sent. */
  private watch(socket: Socket): void {
    if (this.entrance.isClosed) return sayGoodbye(socket);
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
