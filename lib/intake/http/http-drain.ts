import { HttpAdapterHost } from '@nestjs/core';
import { logger } from '../../common/logger.js';
import { delay } from '../../common/waiting.js';
import { Phases } from '../../plan/phases.js';
import type { DrainLimit, Entrance } from '../entrance.js';
import { type Connection, QUIET_TIME } from './connection.js';
import { ConnectionTracker } from './connection-tracker.js';
import { findServers, stopListening } from './servers.js';

const SWEEP_INTERVAL = 10;

/** Ends the HTTP side of an app without failing a request. */
export class HttpDrain implements Entrance {
  readonly name: string = 'HTTP server';
  readonly phase: number = Phases.HTTP;
  private readonly tracker = new ConnectionTracker();
  private watchedAdapter?: unknown;

  constructor(private readonly host: HttpAdapterHost) {}

  shed(): boolean {
    return this.isListening;
  }

  get isListening(): boolean {
    const server = this.host.httpAdapter?.getHttpServer?.() as { listening?: boolean } | undefined;
    return server?.listening === true;
  }

  get isOpen(): boolean {
    const { servers, connections, abandoned } = this.tracker;
    return (
      connections.length + abandoned.size > 0 || [...servers].some(({ listening }) => listening)
    );
  }

  /** Without this call there is nothing to drain, and a request costs nothing. */
  track(): void {
    if (this.watchedAdapter === this.host.httpAdapter) return;
    this.watchedAdapter = this.host.httpAdapter;
    findServers(this.host.httpAdapter, (server) => this.tracker.watch(server));
  }

  async drain({ signal }: DrainLimit): Promise<void> {
    const { tracker } = this;
    const servers = [...tracker.servers].map(stopListening);
    const restore = (): void => servers.splice(0).forEach((server) => server.restore());
    // At once, so that nothing is left when the next phase begins.
    const giveUp = (): void => {
      this.destroyRemains();
      restore();
    };
    if (signal.aborted) return giveUp();

    signal.addEventListener('abort', giveUp);
    this.beginDrain();
    try {
      while (!signal.aborted && this.sweep()) await nextSweep(signal);
      await this.closeLongLived(signal);
      await Promise.all(servers.map(({ closed }) => closed));
    } finally {
      tracker.onConnection = undefined;
      signal.removeEventListener('abort', giveUp);
      restore();
    }
  }

  /** Not inline: a suspended function would hold the connections, and with them their responses. */
  private beginDrain(): void {
    const begin = (connection: Connection): void => connection.beginDrain(performance.now());
    this.tracker.connections.forEach(begin);
    this.tracker.onConnection = begin;
  }

  /** Returns whether anything still holds the drain. */
  private sweep(): boolean {
    const { connections, abandoned } = this.tracker;
    const now = performance.now();
    const holding = connections.filter(({ isLongLived }) => !isLongLived);
    holding.forEach((connection) => connection.sweep(now));
    return holding.length + abandoned.size > 0;
  }

  private async closeLongLived(signal: AbortSignal): Promise<void> {
    const { connections } = this.tracker;
    if (connections.length === 0 || signal.aborted) return;
    connections.forEach((connection) => connection.sayGoodbye());
    const lastCall = performance.now() + QUIET_TIME;
    while (!signal.aborted && this.tracker.connections.length > 0 && performance.now() < lastCall) {
      await nextSweep(signal);
    }
    this.tracker.connections.forEach((connection) => connection.destroy());
    // Nest does not await disconnect handlers, so all they can be given is some time.
    await delay(QUIET_TIME, signal);
  }

  private destroyRemains(): void {
    const { connections, abandoned } = this.tracker;
    const requests = connections.reduce(
      (sum, { openRequests }) => sum + openRequests,
      abandoned.size,
    );
    connections.forEach((connection) => connection.destroy());
    abandoned.clear();
    if (connections.length + requests === 0) return;
    logger.warn(
      `The HTTP drain ran out of time: destroyed ${count(connections.length, 'connection')}, with ${count(requests, 'request')} unfinished`,
    );
  }
}

/** Ends after the event loop has read its sockets, so a stalled process mistakes none for idle. */
async function nextSweep(signal: AbortSignal): Promise<void> {
  await delay(SWEEP_INTERVAL, signal);
  if (!signal.aborted) await new Promise((resolve) => setImmediate(resolve));
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
