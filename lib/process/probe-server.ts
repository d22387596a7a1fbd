import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { OrderedLifecycleError } from '../common/errors.js';
import { logger } from '../common/logger.js';
import { showError } from '../common/text.js';

/** By path: whether the answer is 200. */
export type Probes = Record<'/livez' | '/startupz' | '/readyz', () => boolean>;

/** Neither the server nor its connections keep the process alive. Its answers name no provider and no error. */
export async function serveProbes(
  { port, host }: { port: number; host?: string },
  probes: Probes,
): Promise<void> {
  // A worker without probes never needs this module.
  const { createServer, STATUS_CODES } = await import('node:http');
  const statusOf = (method = '', url = ''): number => {
    const [path] = url.split('?', 1);
    if (!['GET', 'HEAD'].includes(method) || !Object.hasOwn(probes, path)) return 404;
    try {
      return probes[path as keyof Probes]() ? 200 : 503;
    } catch {
      // An overriding isRunning() has thrown.
      return 503;
    }
  };
  const server = createServer(({ method, url }, response) => {
    const status = statusOf(method, url);
    response
      .writeHead(status, { 'content-type': 'text/plain', 'cache-control': 'no-store' })
      .end(`${STATUS_CODES[status]}\n`);
  });
  server.on('connection', (socket) => socket.unref());
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const message = `runApplication(): the probes cannot listen on port ${port}: ${showError(cause)}. Free that port, or change probes.port.`;
    throw new OrderedLifecycleError('INVALID_OPTION', message, { cause });
  }
  server
    .unref()
    .on('error', (error) => logger.warn(`The server for probes has failed: ${showError(error)}`));
  logger.log(`Answering probes on port ${(server.address() as AddressInfo).port}`);
}
