import type { Server } from 'node:net';
import { Deferred, ignore } from '../common/promises.js';
import { showDuration } from '../common/text.js';
import { nextTurn } from '../common/timers.js';
import { waitForNetwork } from '../common/wait.js';
import type { Batch } from '../entrances/call-counter.js';
import type { DrainLimit, Entrance } from '../entrances/entrance.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import { AcceptQueue } from './accept-queue.js';
import type { ConnectionTracker } from './connection-tracker.js';
import { type Connection, QUIET_TIME, type Sweep } from './connection.js';
import { ClosingServer, findReadingSockets } from './servers.js';
import { type IsLongLived, RequestKinds, StreamEnder } from './streams.js';
import type { TrackedRequest } from './tracked-request.js';

const SWEEP_INTERVAL = 10;
/** A request that is still incomplete, and has sent nothing for this long, is given up. */
const STALL_TIME = 10_000;
/** The sweeps see a silence a moment later than the timeout of the phase, which is just as long. */
const STALL_TOLERANCE = 500;

/** What the drain is waiting for, as the last sweep has found it. */
interface Holders {
  /** Requests that are no streams, apart from those that have stalled. */
  readonly requests: TrackedRequest[];
  readonly streams: TrackedRequest[];
  /** Incomplete requests that have stopped arriving. */
  readonly stalled: TrackedRequest[];
  /** Connections on which the headers of a request are arriving. */
  readonly arriving: Connection[];
}

/** One drain: ends the HTTP side of an app without failing a request. It looks at all connections every 10 ms. */
export class HttpDrain {
  private readonly servers = new Map<Server, ClosingServer>();
  private readonly kinds: RequestKinds;
  private readonly streamEnder: StreamEnder;
  /**
   * The requests that the record of work counts. The key is an id, so that a request whose handler can
   * never go on is still collected.
   */
  private counted = new Map<number, { counter: HandlerCounter; batch: Batch }>();
  private readonly lastAnswer = new Deferred();
  private readonly beganAt = performance.now();
  private holders: Holders = { requests: [], streams: [], stalled: [], arriving: [] };
  private isAnswering = true;
  /** The drains of the entrances that may use this server's sockets. */
  private readonly socketUsers = new Set<Promise<unknown>>();
  /** Set while the port stays open for clients that poll: the connections from before the drain. */
  private earlyConnections?: Set<Connection | undefined>;
  private sweptTime = 0;

  constructor(
    private readonly tracker: ConnectionTracker,
    private readonly entrance: Entrance,
    private readonly counterOf: (request: TrackedRequest) => HandlerCounter,
    isLongLived: IsLongLived | undefined,
    private readonly limit: DrainLimit,
  ) {
    this.kinds = new RequestKinds(isLongLived);
    this.streamEnder = new StreamEnder(tracker, entrance, limit.streamTime);
  }

  /** Whether the other entrances have to go on serving, since a request may call them or write to a socket. */
  get isAwaitingRequests(): boolean {
    return this.isAnswering;
  }

  get requestsDone(): Promise<void> {
    return this.lastAnswer.promise;
  }

  /** The requests and streams that the drain waits for. */
  get awaited(): TrackedRequest[] {
    return [...this.holders.requests, ...this.holders.streams];
  }

  get hasRequests(): boolean {
    return this.holders.requests.length > 0;
  }

  /** Whether a request still has its client. Plain Nest waits for such a request without a limit. */
  get hasConnectedClients(): boolean {
    return this.holders.arriving.length > 0 || this.holders.requests.some(({ isOpen }) => isOpen);
  }

  keepSocketsUntil(done: Promise<unknown>): void {
    const user: Promise<unknown> = done.catch(ignore).then(() => this.socketUsers.delete(user));
    this.socketUsers.add(user);
  }

  /** Takes the function that hands the servers what was waiting in their accept queues. */
  async run(releaseAccepted: () => void, needsPort: () => boolean): Promise<void> {
    const { tracker } = this;
    const { signal } = this.limit;
    tracker.discourageKeepAlive();
    releaseAccepted();
    if (!signal.aborted && needsPort()) void this.keepPortOpen(needsPort);
    this.stopListening();
    try {
      if (signal.aborted) return;
      this.sweep();
      // Lets the other drains of this phase begin, and long polls react to `stopping`.
      if (tracker.connections.length > 0) await this.nextSweep();
      while (!signal.aborted && (this.sweep() || this.isKeptForOthers)) await this.nextSweep();
      await this.closeLongLived();
      await Promise.all(Array.from(this.servers.values(), (server) => server.finish(signal)));
    } finally {
      tracker.allowKeepAlive();
      this.stopAwaitingRequests();
    }
  }

  onHooksBegin(): void {
    this.stopAwaitingRequests();
    this.servers.forEach((server) => server.letClosersGoOn());
  }

  /** The time is up: closes everything at once, so that nothing is left when the next phase begins. */
  cut(): void {
    const { tracker, entrance } = this;
    this.earlyConnections = undefined;
    this.sweep();
    const { streams, stalled } = this.holders;
    // Upgraded sockets stay open if another entrance has time left. That entrance reports what it loses
    // over them.
    const isEndless = ({ isUpgraded, requests }: Connection): boolean =>
      isUpgraded || (requests.length > 0 && requests.every((r) => this.kinds.of(r) === 'endless'));
    const spared = new Set(this.socketUsers.size > 0 ? tracker.connections.filter(isEndless) : []);
    const connections = tracker.connections.filter((each) => !spared.has(each));
    streams.forEach((stream) => this.kinds.of(stream) === 'stream' && this.streamEnder.cut(stream));
    this.dropStalled(stalled);
    const unfinished = entrance.runningCalls.giveUp();
    const requests = unfinished.reduce((sum, { count }) => sum + count, 0);
    connections.forEach((connection) => connection.destroy());
    tracker.requests.all.forEach((request) => tracker.requests.drop(request));
    const closeRest = (): void => {
      spared.forEach((connection) => connection.destroy());
      this.servers.forEach((server) => server.giveUp());
    };
    if (spared.size === 0) closeRest();
    else void Promise.all(this.socketUsers).then(closeRest);
    entrance.lose(
      unfinished,
      `The HTTP drain ran out of time: destroyed ${plural(connections.length, 'connection')}, with ${plural(requests, 'request')} unfinished`,
    );
  }

  private get isKeptForOthers(): boolean {
    const isInUse = this.socketUsers.size > 0 && this.tracker.connections.length > 0;
    return isInUse || this.earlyConnections !== undefined;
  }

  /**
   * Keeps the port open for clients that poll. Other requests that come meanwhile are served too, since
   * a port cannot be open for some clients only.
   */
  private async keepPortOpen(needsPort: () => boolean): Promise<void> {
    const { signal } = this.limit;
    // A request whose client has left has no connection.
    this.earlyConnections = new Set([undefined, ...this.tracker.connections]);
    while (needsPort() && !signal.aborted) await waitForNetwork(SWEEP_INTERVAL, signal);
    if (signal.aborted) return;
    const queue = new AcceptQueue([...this.tracker.servers].filter((each) => each.listening));
    await queue.empty();
    queue.release();
    this.earlyConnections = undefined;
    this.stopListening();
  }

  /**
   * Closes the ports. Each sweep calls this again, for a server that was added or began to listen in
   * the meantime.
   */
  private stopListening(): void {
    if (this.earlyConnections) return;
    for (const server of this.tracker.servers) {
      if (server.listening && !this.servers.has(server)) {
        this.servers.set(server, new ClosingServer(server));
      }
    }
  }

  /** Returns whether anything still holds the drain. */
  private sweep(): boolean {
    const { tracker } = this;
    // The clock may be faked and stand still, and a blocked process makes no sweeps. So both count.
    const now = Math.max(this.sweptTime, performance.now() - this.beganAt);
    const sweep: Sweep = { time: this.sweptTime, isReading: findReadingSockets(tracker.servers) };
    const holders: Holders = { requests: [], streams: [], stalled: [], arriving: [] };
    const silences = new Map(tracker.connections.map((each) => [each, each.silenceAt(now)]));
    const overdue: TrackedRequest[] = [];
    this.stopListening();

    for (const request of tracker.requests.all) {
      const kind = this.kinds.of(request);
      if (kind !== 'ordinary') {
        if (this.streamEnder.sweep(request, kind, now)) holders.streams.push(request);
        continue;
      }
      const isIncomplete =
        request.isOpen && !request.request.complete && !request.response.headersSent;
      const silence = isIncomplete
        ? (silences.get(tracker.connectionOf(request) as Connection) ?? 0)
        : 0;
      (silence < STALL_TIME - STALL_TOLERANCE ? holders.requests : holders.stalled).push(request);
      if (silence >= STALL_TIME) overdue.push(request);
    }
    this.count(holders.requests);
    this.dropStalled(overdue);

    const holding = [...silences].filter(([connection]) => !this.isLongLived(connection));
    for (const [connection, silence] of holding) {
      connection.closeWhenIdle(sweep);
      if (!connection.hasPartialRequest(sweep)) continue;
      if (silence >= STALL_TIME) connection.destroy();
      else if (silence < STALL_TIME - STALL_TOLERANCE) holders.arriving.push(connection);
    }
    this.holders = holders;
    // Only requests on earlier connections count. Otherwise, under a steady load, new requests would keep
    // the polling clients connected, and those clients would keep the port open.
    const isEarly = (request: TrackedRequest): boolean =>
      this.earlyConnections?.has(tracker.connectionOf(request)) ?? true;
    if (!holders.requests.some(isEarly)) this.stopAwaitingRequests();
    return holding.length + holders.requests.length + holders.streams.length > 0;
  }

  /** Brings the record of work up to date. Until the drain, counting each request would cost too much. */
  private count(requests: readonly TrackedRequest[]): void {
    const earlier = this.counted;
    this.counted = new Map();
    for (const request of requests) {
      const counter = this.counterOf(request);
      const known = earlier.get(request.id);
      const isKnown = known?.counter === counter;
      if (isKnown) earlier.delete(request.id);
      this.counted.set(request.id, isKnown ? known : { counter, batch: counter.begin() });
    }
    earlier.forEach(({ batch }) => batch.end());
  }

  /** If no handler has begun, the client gets an error and can send its request again. */
  private dropStalled(stalled: readonly TrackedRequest[]): void {
    const { tracker, entrance } = this;
    const begun = stalled.filter(({ route }) => route);
    for (const request of stalled) {
      tracker.connectionOf(request)?.cut(request);
      tracker.requests.drop(request);
    }
    entrance.giveBack(stalled.length - begun.length, 'of its requests, which had stopped arriving');
    entrance.lose(
      begun.map(({ name }) => ({ name, count: 1 })),
      `The HTTP drain has cut a request whose body had not gone on for ${showDuration(STALL_TIME)}`,
      'The client has to send it again.',
    );
  }

  /** A long-lived connection does not hold the drain, and is closed at its end. */
  private isLongLived({ isUpgraded, requests }: Connection): boolean {
    const isWaiting = (request: TrackedRequest): boolean =>
      !request.response.headersSent && this.kinds.of(request) === 'endless';
    return isUpgraded || (requests.length > 0 && requests.every(isWaiting));
  }

  private async closeLongLived(): Promise<void> {
    const { tracker } = this;
    const { signal } = this.limit;
    if (tracker.connections.length === 0 || signal.aborted) return;
    tracker.connections.forEach((connection) => connection.sayGoodbye());
    const lastCall = this.sweptTime + QUIET_TIME;
    while (!signal.aborted && tracker.connections.length > 0 && this.sweptTime < lastCall) {
      await this.nextSweep();
    }
    tracker.connections.forEach((connection) => connection.destroy());
    // The close listeners of these sockets cannot be awaited, so they get a fixed time to finish.
    await waitForNetwork(QUIET_TIME, signal);
    tracker.requests.all.forEach((request) => tracker.requests.drop(request));
  }

  private stopAwaitingRequests(): void {
    this.isAnswering = false;
    this.lastAnswer.resolve();
  }

  /** Resolves after the event loop has read its sockets, so that a socket with unread data is not taken for idle. */
  private async nextSweep(): Promise<void> {
    const { signal } = this.limit;
    await waitForNetwork(SWEEP_INTERVAL, signal);
    if (!signal.aborted) await nextTurn();
    this.sweptTime += SWEEP_INTERVAL;
  }
}

function plural(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
