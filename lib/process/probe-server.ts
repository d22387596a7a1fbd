import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { showError } from '../common/error-text.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { logger } from '../common/logger.js';

/** By path: whether the answer is 200. */
export type Probes = Record<'/livez' | '/startupz' | '/readyz', () => boolean>;

export interface ProbeAddress {
  readonly port: number;
  readonly host?: string;
}

/** Neither the server nor its connections keep the process alive. Its answers name no provider and no error. */
export class ProbeServer {
  private server?: Server;

  constructor(private readonly probes: Probes) {}

  /** After a hot reload, a new server takes the place of the old one. */
  async listen({ port, host }: ProbeAddress): Promise<void> {
    // A worker without probes never needs this module.
    const { createServer, STATUS_CODES } = await import('node:http');
    const server = createServer(({ method, url }, response) => {
      const status = this.statusOf(method, url);
      // One answer for each connection, or a client that never reads would keep the process alive with unsent ones.
      const headers = {
        'content-type': 'text/plain',
        'cache-control': 'no-store',
        connection: 'close',
      };
      response.writeHead(status, headers).end(`${STATUS_CODES[status]}\n`);
    });
    server.on('connection', (socket) => socket.unref());
    this.server?.close();
    this.server = server;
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

  private statusOf(method = '', url = ''): number {
    const [path] = url.split('?', 1);
    if (!['GET', 'HEAD'].includes(method) || !Object.hasOwn(this.probes, path)) return 404;
    try {
      return this.probes[path as keyof Probes]() ? 200 : 503;
    } catch {
      // An overriding isRunning() has thrown.
      return 503;
    }
  }
}
