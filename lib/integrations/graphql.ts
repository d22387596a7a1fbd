import type { EventEmitter } from 'node:events';
import { ExternalContextCreator } from '@nestjs/core';
import { isObject } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import { nextTurn } from '../common/waiting.js';
import type { DrainLimit } from '../intake/entrance.js';
import type { Piece } from '../intake/work.js';
import { hasMarkedMethod } from '../nest/marked-methods.js';
import { Phases } from '../plan/phases.js';
import type { AdapterContext, CreateAdapter } from './adapter.js';
import { type Handler, handlerName } from './handlers.js';
import { type ClientSocket, sayGoodbye, SocketEntrance } from './socket-entrance.js';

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

class GraphqlOperations extends SocketEntrance {
  /** Of each socket, by id. */
  private readonly operations = new WeakMap<Socket, Map<unknown, Piece>>();

  override get isOpen(): boolean {
    return this.hasClients || !this.work.isIdle;
  }

  /** A resolver goes on after its client has left, whichever way that came in. */
  countRootResolver(name: string, resolve: Handler): Handler {
    return (...args) => {
      const info = args.at(-1) as { path?: { prev?: unknown } } | undefined;
      const isRoot = info?.path !== undefined && info.path.prev === undefined;
      return isRoot ? this.work.run(name, () => resolve(...args)) : resolve(...args);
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
        const piece = this.operations.get(context.extra.socket)?.get(isObject(id) ? id.id : id);
        // From here on it is a subscription, which holds nothing.
        if (piece && isObject(result) && Symbol.asyncIterator in result) this.work.end(piece);
        return own.onOperation?.(context, id, ...rest);
      },
    };
  }

  protected finishWork(limit: DrainLimit): Promise<void> {
    return this.afterRequests(limit, async () => {
      await this.closeClients(limit);
      // Sockets of other protocols go on sending until the HTTP drain closes them.
      await this.work.finishBegun(limit.signal);
      await nextTurn();
    });
  }

  /** The promise of the package's listener settles when an operation's answer has been sent. */
  private watch(socket: Socket): void {
    if (this.isClosed) return sayGoodbye(socket);
    const operations = new Map<unknown, Piece>();
    const listeners = socket.listeners('message') as Handler[];
    const deliver = (args: unknown[]): unknown[] =>
      listeners.map((each) => each.apply(socket, args));
    this.operations.set(socket, operations);
    this.addClient(socket);

    socket.removeAllListeners('message').on('message', (...args: unknown[]) => {
      const id = operationIdOf(args[0]);
      if (id === undefined) return void deliver(args);
      if (this.isClosed) return;
      const piece = this.work.begin('an operation over graphql-ws', socket);
      operations.set(id, piece);
      void Promise.all(deliver(args)).finally(() => {
        if (operations.get(id) === piece) operations.delete(id);
        this.work.end(piece);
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
    const entrance = new GraphqlOperations('GraphQL operations', Phases.HTTP, app.intake);
    app.intake.add(entrance);
    addResolvers(entrance, app);

    intercept(factory as ResolverFactory, 'create', (create, args) => {
      const resolve = create(...args);
      if (args.at(-1) !== 'graphql') return resolve;
      return entrance.countRootResolver(handlerName(args[0], args[2]), resolve);
    });
    for (const { instance } of drivers) {
      intercept(instance as Driver, 'start', (start, [options]) => {
        const own = options.subscriptions?.['graphql-ws'];
        if (!own) return start(options);
        const watched = entrance.watchSockets(own === true ? {} : own);
        options.subscriptions = { ...options.subscriptions, 'graphql-ws': watched };
        return start(options);
      });
    }
  },
});

function addResolvers(entrance: GraphqlOperations, { container }: AdapterContext): void {
  for (const wrapper of container.modules.flatMap(({ providers }) => [...providers.values()])) {
    if (hasMarkedMethod(wrapper, 'graphql:resolver_type')) {
      entrance.providers.add(container.describe(wrapper));
    }
  }
}
