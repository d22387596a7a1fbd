import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { onCleanup } from './cleanup.js';
import { sleep } from './time.js';

/** Resolves to the server's host and port. */
export async function serveLocally(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  onCleanup(() => [server.close(), server.closeAllConnections()]);
  await once(server, 'listening');
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Stands for Sentry or a collector. It takes a body only if the sender is still there after the delay. */
export async function startReceiver(delay: number) {
  const bodies: string[] = [];
  const host = await serveLocally(async (request, response) => {
    const body = await buffer(request);
    await sleep(delay);
    if (request.socket.destroyed) return;
    bodies.push(String(request.headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body));
    response.setHeader('connection', 'close').end('{}');
  });
  return { host, bodies };
}
