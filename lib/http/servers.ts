import { Server, type Socket } from 'node:net';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { hasMethod, isObject } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import { logger } from '../common/logger.js';
import { Deferred, ignore } from '../common/promises.js';
import { waitForNetwork } from '../common/wait.js';
import { QUIET_TIME } from './connection.js';

const CONNECTION_CLOSERS = [
  'closeIdleConnections',
  'closeAllConnections',
  'closeHttp2Sessions',
] as const;

type Closers = Record<(typeof CONNECTION_CLOSERS)[number], () => void>;

/** Checks the methods and not the class, since Bun's servers do not extend Node's classes. */
export function isHttpServer(value: unknown): value is Server {
  const has = (method: string): boolean =>
    isObject(value) && typeof Reflect.get(value, method) === 'function';
  return (
    ['listen', 'close', 'emit'].every(has) && ['closeAllConnections', 'updateSettings'].some(has)
  );
}

/** Calls `found` for the adapter's server, and for each further one that it opens later. */
export function findServers(
  adapter: AbstractHttpAdapter | undefined,
  found: (server: Server) => void,
): void {
  const main: unknown = adapter?.getHttpServer?.();
  if (!adapter || !main) return;
  if (!(main instanceof Server) && !isHttpServer(main)) {
    return logger.warn(
      `The server of ${adapter.constructor.name} is not one of Node's, so a shutdown cannot drain it. Set drainHttp: false to leave it to Nest without this warning.`,
    );
  }
  found(main);

  // On "localhost" Fastify opens a server for each address, and lists them only under a symbol.
  const bindings = findBySymbol(
    adapter.getInstance<object | undefined>() ?? {},
    'fastify.serverBindings',
  ) as Server[] | undefined;
  if (!bindings) return;
  bindings.forEach((server) => found(server));
  const push = bindings.push.bind(bindings);
  const value = (...servers: Server[]): number => {
    servers.forEach((server) => found(server));
    return push(...servers);
  };
  Object.defineProperty(bindings, 'push', { value, configurable: true });
}

/** Fastify's own option, which has the effect of Nest's `forceCloseConnections`. */
export function fastifyForcesClose(adapter: AbstractHttpAdapter | undefined): boolean {
  const instance = adapter?.getInstance?.<
    { initialConfig?: { forceCloseConnections?: unknown } } | undefined
  >();
  return instance?.initialConfig?.forceCloseConnections === true;
}

/** Node's list of a server's parsers. A parser is idle between two requests. */
interface ParserList {
  idle(): unknown[];
}

/**
 * Returns the test whether Node is in the middle of reading a request from a socket. Only its parser
 * can tell, since blank lines between requests begin none. A socket without a parser is in its TLS handshake.
 */
export function findReadingSockets(servers: Iterable<Server>): (socket: Socket) => boolean {
  // Bun has no such list, and Deno's has other methods.
  const lists = [...servers]
    .map((server) => findBySymbol(server, 'http.server.connections'))
    .filter((list): list is ParserList => hasMethod(list, 'idle'));
  const idle = new Set(lists.flatMap((list) => list.idle()));
  return (socket) => lists.length > 0 && !idle.has((socket as { parser?: unknown }).parser);
}

/** Finds a member by the description of its symbol, because the owner does not export the symbol. */
export function findBySymbol(owner: object, description: string): unknown {
  const key = Object.getOwnPropertySymbols(owner).find((each) => each.description === description);
  return key && Reflect.get(owner, key);
}

/**
 * Closes only the listening socket. Node's `close()` also destroys idle connections, which resets the
 * requests that are on their way, and Fastify does the same to its other servers. So the methods that
 * destroy connections do nothing until the drain is over.
 */
export class ClosingServer {
  private readonly closed = new Deferred();
  private readonly overdue = new Deferred();
  private readonly restorers: (() => void)[];
  private isClosed = false;

  constructor(private readonly server: Server & Partial<Closers>) {
    this.restorers = CONNECTION_CLOSERS.filter((name) => name in server).map((name) =>
      intercept(server as Closers, name, ignore),
    );
    const onClosed = (): void => {
      this.isClosed = true;
      this.closed.resolve();
    };
    // In newer versions of Node, the close() of an HTTP/2 server sends each session a GOAWAY.
    if ('updateSettings' in server) Server.prototype.close.call(server, onClosed);
    else server.close(onClosed);

    // Nest and Apollo close the server too, and each call would emit `close` once more.
    const restoreClose = intercept(server as Server, 'close', (_, [callback]) => {
      void Promise.race([this.closed.promise, this.overdue.promise]).then(() => callback?.());
      return server;
    });
    server.once('listening', restoreClose);
  }

  /**
   * Resolves after the server's `close` event. Any connection left by now is one that was made
   * before the server was added, so it is closed as soon as Node finds it idle.
   */
  async finish(signal: AbortSignal): Promise<void> {
    this.restore();
    while (!this.isClosed && !signal.aborted) {
      this.server.closeIdleConnections?.();
      await waitForNetwork(QUIET_TIME, signal, this.closed.promise);
    }
  }

  /** A hook that closes the server, as Apollo's does, must not wait for requests that wait for a hook. */
  letClosersGoOn(): void {
    this.overdue.resolve();
  }

  giveUp(): void {
    this.restore();
    this.server.closeAllConnections?.();
  }

  private restore(): void {
    this.restorers.forEach((restore) => restore());
  }
}
