import type { ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import type { HttpAdapterHost } from '@nestjs/core';
import { Phases } from '../common/phases.js';
import { wait } from '../common/wait.js';
import type { DrainLimit, Source } from '../entrances/entrance.js';
import type { ServingContext } from '../nest/app-contexts.js';
import { observeRouteHandlers } from '../nest/route-handlers.js';
import { ConnectionTracker } from './connection-tracker.js';
import { HttpDrain } from './http-drain.js';
import type { IsLongLived } from './long-lived.js';
import { findServers } from './servers.js';

export interface HttpSettings {
  /** Unset means on, without the user having said so. */
  readonly drainHttp?: boolean;
  readonly isLongLived?: IsLongLived;
}

/** The app's HTTP servers. */
export class HttpServers implements Source {
  readonly name: string = 'HTTP server';
  readonly phase: number = Phases.HTTP;
  private readonly tracker = new ConnectionTracker();
  private watchedAdapter?: unknown;
  private current?: HttpDrain;
  private releaseLast?: () => Promise<void>;

  constructor(
    private readonly host: Partial<HttpAdapterHost>,
    private readonly settings: HttpSettings,
  ) {}

  get isUsed(): boolean {
    return this.tracker.servers.size > 0 || Boolean(this.host.httpAdapter);
  }

  get hasPort(): boolean {
    const own = this.host.httpAdapter?.getHttpServer?.() as Server | undefined;
    return [own, ...this.tracker.servers].some((server) => server?.listening === true);
  }

  get isOpen(): boolean {
    const { servers, connections, abandoned } = this.tracker;
    const hasWork = connections.length + abandoned.responses.length > 0;
    return hasWork || [...servers].some(({ listening }) => listening);
  }

  /** Whether a drain is waiting for any request. */
  get hasRequests(): boolean {
    return this.current?.hasRequests === true;
  }

  get isDraining(): boolean {
    return this.current !== undefined;
  }

  /**
   * For the drain of another entrance. A request in flight may call its handlers, or have something to
   * say over its sockets. So `close` comes after the last request, or else half way through the time.
   */
  afterRequests({ signal, timeout }: DrainLimit, close: () => Promise<void>): Promise<void> {
    const { current } = this;
    const closed = current?.hasRequests
      ? wait(current.requestsDone, { timeout: timeout / 2, signal }).then(close)
      : close();
    current?.keepSocketsUntil(closed);
    return closed;
  }

  /** Until this method or the next is called, no server is watched, and requests cost nothing extra. */
  watchHandlers(context: ServingContext): void {
    if (this.settings.drainHttp === false) return;
    observeRouteHandlers(context, (response, run, answersItself) =>
      this.tracker.noteRun(response as ServerResponse, { run, answersItself }),
    );
  }

  watchAdapter(): void {
    const adapter = this.host.httpAdapter;
    if (this.settings.drainHttp === false || this.watchedAdapter === adapter) return;
    this.watchedAdapter = adapter;
    findServers(adapter, (server) => this.addServer(server));
  }

  addServer(server: Server): void {
    this.tracker.watch(server);
  }

  discourageKeepAlive(): void {
    this.tracker.discourageKeepAlive();
  }

  async drain(limit: DrainLimit): Promise<void> {
    const drain = (this.current = new HttpDrain(this.tracker, this.settings.isLongLived, limit));
    this.releaseLast = async (): Promise<void> => {
      if (await drain.release()) limit.gate.workInFlight.losses.delete(this.name);
    };
    await drain.run().finally(() => (this.current = undefined));
  }

  release(): Promise<void> | undefined {
    return this.releaseLast?.();
  }
}
