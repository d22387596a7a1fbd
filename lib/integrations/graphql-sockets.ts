import type { EventEmitter } from 'node:events';
import { isObject, methodOf } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';
import type { Entrance } from '../entrances/entrance.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import { GOING_AWAY } from '../http/http1-connection.js';
import type { ClientConnections } from './client-connections.js';
import { isAsyncIterable, type Subscriptions } from './graphql-subscriptions.js';
import { OPEN, type WebSocket, WsConnection } from './ws-connection.js';

type Socket = WebSocket & EventEmitter;

interface SocketContext {
  readonly extra: { readonly socket: Socket };
}

/** The public options of the package graphql-ws. */
export interface GraphqlWsOptions {
  onConnect?(context: SocketContext, ...rest: unknown[]): unknown;
  /** Version 5 gives the message, and version 6 its id. The result comes last in both. */
  onOperation?(context: SocketContext, id: string | { id: string }, ...rest: unknown[]): unknown;
}

/** The public options of the package subscriptions-transport-ws. */
export interface LegacyOptions {
  onConnect?(params: unknown, socket: Socket, ...rest: unknown[]): unknown;
}

/** The subprotocols of graphql-ws and of subscriptions-transport-ws. Mercurius speaks both. */
const PROTOCOLS: unknown[] = ['graphql-transport-ws', 'graphql-ws'];

/** A socket whose operations cannot be told from those of others. So it waits for all resolvers. */
class UnknownOperationsConnection extends WsConnection {
  constructor(
    socket: Socket,
    private readonly isAnyResolving: () => boolean,
  ) {
    super(socket);
  }

  protected override get hasWork(): boolean {
    return this.isAnyResolving();
  }

  /** The work is probably another client's, so this one is not waited for if it is silent. */
  override beginDrain(): void {
    super.beginDrain();
    this.isOwedReply = false;
  }
}

/** The WebSockets of GraphQL. In a drain they take no new operation, and the client sends that again after the close. */
export class GraphqlSockets {
  private readonly known = new WeakMap<Socket, WsConnection>();
  /** For each socket of graphql-ws, the function that ends each operation, by its id. */
  private readonly operations = new WeakMap<Socket, Map<unknown, () => void>>();
  private readonly operationCounter: HandlerCounter;
  private isAnyResolvingNow?: boolean;

  constructor(
    private readonly entrance: Entrance,
    private readonly connections: ClientConnections,
    private readonly subscriptions: Subscriptions,
  ) {
    this.operationCounter = entrance.handler('an operation over graphql-ws', []);
  }

  /** Returns the options to give to graphql-ws in place of the app's own. */
  watchGraphqlWs(own: GraphqlWsOptions): GraphqlWsOptions {
    const counted = this.countCallbacks(own, 'graphql-ws', 'onConnect', 'onDisconnect', 'onClose');
    return {
      ...counted,
      onConnect: (context, ...rest) => {
        const { socket } = context.extra;
        if (this.entrance.isClosed) return sendAway(socket);
        this.followOperations(socket);
        return counted.onConnect?.(context, ...rest);
      },
      onOperation: (context, id, ...rest) => {
        const result = rest.at(-1);
        if (isAsyncIterable(result)) {
          this.onSubscribed(context.extra.socket, isObject(id) ? id.id : id, result);
        }
        return own.onOperation?.(context, id, ...rest);
      },
    };
  }

  /** Returns the options to give to subscriptions-transport-ws in place of the app's own. */
  watchLegacy(own: LegacyOptions): LegacyOptions {
    const name = 'subscriptions-transport-ws';
    const counted = this.countCallbacks(own, name, 'onConnect', 'onOperation', 'onDisconnect');
    return {
      ...counted,
      onConnect: (params, socket, ...rest) => {
        if (this.entrance.isClosed) return sendAway(socket);
        this.adopt(socket);
        return counted.onConnect ? counted.onConnect(params, socket, ...rest) : true;
      },
    };
  }

  /** Takes all WebSockets of the HTTP server, and returns those of GraphQL that no callback has reported. */
  findOthers(sockets: readonly object[]): Socket[] {
    return (sockets as Socket[]).filter(
      (socket) => PROTOCOLS.includes(socket.protocol) && !this.known.has(socket),
    );
  }

  adopt(socket: Socket): void {
    if (this.known.has(socket) || socket.readyState !== OPEN) return;
    this.add(socket, new UnknownOperationsConnection(socket, () => this.isAnyResolving));
    this.onMessage(socket, (args, deliver) => {
      if (this.entrance.isClosed && operationIdOf(args[0]) !== undefined) {
        this.connections.noteRefused();
      } else {
        deliver();
      }
    });
  }

  /** A sweep asks for each socket, and a schema has a counter for each field. So the answer is kept for the sweep. */
  private get isAnyResolving(): boolean {
    if (this.isAnyResolvingNow === undefined) {
      void Promise.resolve().then(() => (this.isAnyResolvingNow = undefined));
    }
    return (this.isAnyResolvingNow ??=
      this.subscriptions.resolvingForUnknownSocket.size > 0 || this.entrance.hasRunningHandlers);
  }

  private add(socket: Socket, connection: WsConnection): void {
    this.known.set(socket, connection);
    this.connections.add(connection);
  }

  /** The promise of the package's listener settles when an operation's answer has been sent. */
  private followOperations(socket: Socket): void {
    const operations = new Map<unknown, () => void>();
    const connection = new WsConnection(socket);
    this.operations.set(socket, operations);
    this.add(socket, connection);

    this.onMessage(socket, (args, deliver) => {
      const id = operationIdOf(args[0]);
      if (id === undefined) return void deliver();
      if (this.entrance.isClosed) return this.connections.noteRefused();
      const batches = [this.operationCounter.begin(), connection.beginCall()];
      const end = (): void => batches.splice(0).forEach((batch) => batch?.end());
      operations.set(id, end);
      void Promise.all(deliver()).finally(() => {
        if (operations.get(id) === end) operations.delete(id);
        end();
      });
    });
  }

  /** From here on the operation holds its socket only while one of its events is being resolved. */
  private onSubscribed(socket: Socket, id: unknown, results: AsyncIterable<unknown>): void {
    const { subscriptions } = this;
    this.operations.get(socket)?.get(id)?.();
    // Asking for a result asks the subscription for an event, in the same call.
    const restore = intercept(results as unknown as { next: Handler }, 'next', (next, args) => {
      restore();
      subscriptions.asking = this.known.get(socket);
      try {
        return next(...args);
      } finally {
        subscriptions.asking = undefined;
      }
    });
  }

  /** Puts `listener` in front of the socket's own. `deliver` calls those, and returns their results. */
  private onMessage(
    socket: Socket,
    listener: (args: unknown[], deliver: () => unknown[]) => void,
  ): void {
    const listeners = socket.listeners('message') as Handler[];
    socket.removeAllListeners('message').on('message', (...args: unknown[]) => {
      listener(args, () => listeners.map((each) => each.apply(socket, args)));
    });
  }

  private countCallbacks<Options extends object>(
    own: Options,
    packageName: string,
    ...names: string[]
  ): Options {
    const counted = { ...own };
    for (const name of names) {
      const callback = methodOf(own, name);
      if (!callback) continue;
      const handler = this.entrance.handler(`${name} of ${packageName}`, []);
      Reflect.set(counted, name, (...args: unknown[]) => handler.run(() => callback(...args)));
    }
    return counted;
  }
}

/** Returns the verdict for `onConnect`. The socket is closing by then, so its client sees our status. */
function sendAway(socket: Socket): false {
  socket.close?.(GOING_AWAY);
  return false;
}

function operationIdOf(data: unknown): unknown {
  try {
    const { type, id } = JSON.parse(String(data)) as { type?: unknown; id?: unknown };
    return type === 'subscribe' || type === 'start' ? id : undefined;
  } catch {
    // The data is no valid message. The package itself answers that.
    return undefined;
  }
}
