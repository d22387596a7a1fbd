import { Server } from 'node:net';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { ignore } from '../common/deferred.js';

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

/**
 * Closes only the listener. `close()` also destroys idle connections, which resets requests on
 * their way, and Fastify does so to its other servers. That is off until the result is called.
 */
export function stopListening(server: Server): () => void {
  const methods = server as unknown as Record<string, unknown>;
  const originals = CONNECTION_CLOSERS.filter((name) => name in server).map(
    (name) => [name, methods[name]] as const,
  );
  for (const [name] of originals) methods[name] = ignore;
  // `http2`'s own close() sends each session a GOAWAY in newer versions of Node.
  if (server.listening && 'updateSettings' in server) Server.prototype.close.call(server);
  else if (server.listening) server.close();
  return () => originals.forEach(([name, original]) => (methods[name] = original));
}
