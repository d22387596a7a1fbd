import type { ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import type { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import type { AppBase } from '../app/app.js';
import type { Settings } from '../app/settings.js';
import { readUncached } from '../common/instance-inspection.js';
import { Phases } from '../common/phases.js';
import { ignore } from '../common/promises.js';
import { tokenName } from '../common/text.js';
import { type Limit, wait } from '../common/wait.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { AppContainer } from '../nest/app-container.js';
import type { ServingContext } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import { classesAroundControllers, controllersOf } from '../nest/handler-classes.js';
import {
  type HandlerProgress,
  observeRoutes,
  type Route,
  type RouteListener,
  type RouteProgress,
} from '../nest/route-handlers.js';
import { AcceptQueue } from './accept-queue.js';
import type { ConnectionTracker } from './connection-tracker.js';
import { HttpDrain } from './http-drain.js';
import { webSocketOf } from './http1-connection.js';
import { fastifyForcesClose, findServers } from './servers.js';
import type { KnownRoute, TrackedRequest } from './tracked-request.js';

/** The parts of Express's and Fastify's requests that name the matched route. */
interface PlatformRequest {
  readonly method?: string;
  readonly route?: { readonly path?: unknown };
  readonly routeOptions?: { readonly url?: unknown };
  readonly routerPath?: unknown;
}

/** The app's HTTP servers, as an entrance. */
export class HttpServers implements Source, RouteListener<KnownRoute> {
  readonly name: string = 'HTTP server';
  readonly phase: number = Phases.HTTP;
  private readonly entrance: Entrance;
  private readonly tracker: ConnectionTracker;
  private readonly host: Partial<HttpAdapterHost>;
  private readonly settings: Settings;
  private readonly container: AppContainer;
  private readonly config: ApplicationConfig;

  /** The counters for requests that have reached none of Nest's routes, by name. */
  private readonly countersWithoutRoute = new Map<string, HandlerCounter>();
  private needsPort = (): boolean => false;
  private watchedAdapter?: unknown;
  private forcesClose = false;
  private acceptQueue?: AcceptQueue;
  private current?: HttpDrain;

  constructor(
    { tracker, adapterHost, settings, wiring }: AppBase,
    private readonly gate: Gate,
  ) {
    this.tracker = tracker;
    this.host = adapterHost;
    this.settings = settings;
    this.container = wiring.container;
    this.config = wiring.config;
    this.entrance = gate.add(this);
  }

  get isUsed(): boolean {
    return this.tracker.servers.size > 0 || Boolean(this.host.httpAdapter);
  }

  get hasPort(): boolean {
    const own = this.host.httpAdapter?.getHttpServer?.() as Server | undefined;
    return [own, ...this.tracker.servers].some((server) => server?.listening === true);
  }

  get isOpen(): boolean {
    const { servers, connections, requests } = this.tracker;
    return (
      connections.length + requests.all.length > 0 ||
      [...servers].some(({ listening }) => listening)
    );
  }

  get isBusy(): boolean {
    const { current } = this;
    if (!current) return false;
    return current.awaited.length > 0 || current.hasConnectedClients || this.hasBusySocketUser;
  }

  get plainNestWait(): number {
    return this.current?.hasConnectedClients && !this.forcesClose ? Infinity : 0;
  }

  get mayEndInHook(): boolean {
    return this.hasRequests;
  }

  /** Whether a drain has requests that are no streams. */
  get hasRequests(): boolean {
    return this.current?.hasRequests === true;
  }

  /** Whether a drain is waiting for streams, and for nothing else. */
  get hasOnlyStreams(): boolean {
    return !this.hasRequests && (this.current?.awaited.length ?? 0) > 0;
  }

  /** The sockets of the package ws that have taken over connections of the app's servers. */
  get webSockets(): object[] {
    return this.tracker.connections.flatMap(
      ({ isUpgraded, socket }) => (isUpgraded && webSocketOf(socket)) || [],
    );
  }

  /** A request that is still in middleware may reach any controller, or any other entrance. */
  get providersInUse(): AppProvider[] {
    const { container, gate } = this;
    const routes = this.current?.awaited.map(({ route }) => route) ?? [];
    const isAnyUnknown = routes.length === 0 || routes.includes(undefined);
    const handlers = isAnyUnknown
      ? [...controllersOf(container), ...gate.entrances.flatMap(({ providers }) => [...providers])]
      : routes.flatMap((route) => route?.counter?.providers ?? []);
    return [...new Set(handlers), ...classesAroundControllers(container, this.config)];
  }

  // Attaching. With `drainHttp: false` no server is watched, and requests cost nothing extra.

  watchRoutes(context: ServingContext): void {
    this.forcesClose = context.appOptions?.forceCloseConnections === true;
    if (this.settings.drainHttp !== false) observeRoutes(context, this);
  }

  watchAdapter(): void {
    const adapter = this.host.httpAdapter;
    if (this.settings.drainHttp === false || this.watchedAdapter === adapter) return;
    this.watchedAdapter = adapter;
    this.forcesClose ||= fastifyForcesClose(adapter);
    findServers(adapter, (server) => this.tracker.watch(server));
  }

  /**
   * Keeps the port open in a drain, for clients that poll. Their next request may come over a new
   * connection, and fetch a reply.
   */
  keepPortOpenWhile(needsPort: () => boolean): void {
    this.needsPort = needsPort;
  }

  describe(route: Route): KnownRoute {
    return { ...route, counter: undefined };
  }

  onRequest(route: KnownRoute, request: PlatformRequest, response: object): RouteProgress {
    const counter = (route.counter ??= this.createCounter(route, request));
    const { record } = this.gate;
    // In a drain, the sweeps count the request, and that makes this check.
    if (record.hasStoppedComponents && !this.current) record.checkLateCall(counter);
    const untracked = this.tracker.noteUntracked(response as ServerResponse, route);
    if (untracked || !isNodeResponse(response)) return untracked ?? UNTRACKED;
    const tracked = this.tracker.track(response);
    tracked.route = route;
    return tracked;
  }

  onHandler(response: object, platformResponse: object): HandlerProgress {
    if (!isNodeResponse(response)) return UNTRACKED;
    const request = this.tracker.track(response);
    request.passGuards(platformResponse);
    return request;
  }

  // The drain

  discourageKeepAlive(): void {
    this.tracker.discourageKeepAlive();
  }

  prepareDrain(): Promise<void> | undefined {
    const listening = [...this.tracker.servers].filter((server) => server.listening);
    if (listening.length === 0 || this.acceptQueue) return undefined;
    this.tracker.discourageKeepAlive();
    return (this.acceptQueue = new AcceptQueue(listening)).empty();
  }

  async drain(limit: DrainLimit): Promise<void> {
    const { tracker, entrance, acceptQueue } = this;
    const counterOf = (request: TrackedRequest): HandlerCounter => this.counterOf(request);
    const drain = new HttpDrain(tracker, entrance, counterOf, this.settings.isLongLived, limit);
    this.current = drain;
    this.acceptQueue = undefined;
    const ended = drain.run(() => acceptQueue?.release(), this.needsPort);
    if (limit.signal.aborted) drain.cut();
    await ended.finally(() => (this.current = undefined));
  }

  onHooksBegin(): void {
    this.current?.onHooksBegin();
  }

  cut(): void {
    this.current?.cut();
  }

  /**
   * Calls the `drain` of another entrance when the wait for the HTTP requests is over. Until then, a
   * request may call that entrance's handlers, or write to its sockets.
   */
  afterRequests(limit: Limit, drain: () => Promise<void>): Promise<void> {
    const { current } = this;
    const drained = current?.isAwaitingRequests
      ? wait(current.requestsDone, limit).then(drain)
      : drain();
    current?.keepSocketsUntil(drained);
    return drained;
  }

  /**
   * Whether another entrance is still using this server's sockets. The HTTP drain then waits only to
   * close them, so it needs as much time as that entrance gets.
   */
  private get hasBusySocketUser(): boolean {
    return this.gate.entrances.some((each) => each.source.servesRequests && each.isBusy);
  }

  private createCounter({ controller }: Route, request: PlatformRequest): HandlerCounter {
    const pattern = request.route?.path ?? request.routeOptions?.url ?? request.routerPath;
    const name = `${request.method} ${typeof pattern === 'string' ? pattern : tokenName(controller)}`;
    return this.entrance.unorderedHandler(name, this.container.find(controller));
  }

  private counterOf({ route, name }: TrackedRequest): HandlerCounter {
    if (route?.counter) return route.counter;
    const counter = this.countersWithoutRoute.get(name) ?? this.entrance.unorderedHandler(name, []);
    this.countersWithoutRoute.set(name, counter);
    return counter;
  }
}

const UNTRACKED: RouteProgress & HandlerProgress = {
  follow: ignore,
  followHandler: ignore,
  followFilter: ignore,
};

/** The response of another adapter may not be Node's. */
function isNodeResponse(response: object): response is ServerResponse {
  const candidate = response as Partial<ServerResponse>;
  return (
    readUncached(candidate, 'req') !== undefined && readUncached(candidate, 'once') !== undefined
  );
}
