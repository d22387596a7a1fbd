import { Server } from 'node:net';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { ignore } from '../../common/deferred.js';

const CONNECTION_CLOSERS = ['closeIdleConnections', 'closeAllConnections', 'closeHttp2Sessions'];

/** Calls `found` for the adapter's server, and for each further one that it opens later. */
export function findServers(
  adapter: AbstractHttpAdapter | undefined,
  found: (server: Server) => void,
): void {
  const main: unknown = adapter?.getHttpServer?.();
  if (!adapter || !(main instanceof Server)) return;
  found(main);

  // On "localhost" Fastify opens a server for each address, and lists them only under a symbol.
  const instance = (adapter.getInstance<unknown>() ?? {}) as Record<symbol, Server[]>;
  const key = Object.getOwnPropertySymbols(instance).find(
    ({ description }) => description === 'fastify.serverBindings',
  );
  if (!key) return;
  const bindings = instance[key];
  bindings.forEach((server) => found(server));
  const push = bindings.push.bind(bindings);
  const value = (...servers: Server[]): number => {
    servers.forEach((server) => found(server));
    return push(...servers);
  };
  Object.defineProperty(bindings, 'push', { value, configurable: true });
}

export interface ClosingServer {
  /** Resolves after the server's `close` event, on which Socket.IO disconnects its last clients. */
  readonly closed: Promise<unknown>;
  /** Lets others close connections again. */
  restore(): void;
}

/**
 * Closes only the listener. `close()` also destroys idle connections, which resets requests on
 * their way, and Fastify does so to its other servers. That is off until `restore()`.
 */
export function stopListening(server: Server): ClosingServer {
  const methods = server as unknown as Record<string, unknown>;
  const originals = CONNECTION_CLOSERS.filter((name) => name in server).map(
    (name) => [name, methods[name]] as const,
  );
  for (const [name] of originals) methods[name] = ignore;

  const closed = new Promise((resolve) => {
    if (!server.listening) resolve(undefined);
    // In newer versions of Node, the close() of an HTTP/2 server sends each session a GOAWAY.
    else if ('updateSettings' in server) Server.prototype.close.call(server, resolve);
    else server.close(resolve);
  });
  return {
    closed,
    restore: () => originals.forEach(([name, original]) => (methods[name] = original)),
  };
}
