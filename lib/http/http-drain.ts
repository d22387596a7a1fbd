import type { ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { urgent } from '../common/logger.js';
import { Deferred, ignore } from '../common/promises.js';
import { tally } from '../common/text.js';
import { nextTurn } from '../common/timers.js';
import { waitForNetwork } from '../common/wait.js';
import type { DrainLimit } from '../entrances/entrance.js';
import type { ConnectionTracker } from './connection-tracker.js';
import { type Connection, QUIET_TIME } from './connection.js';
import { type IsLongLived, LongLivedRequests } from './long-lived.js';
import { routeOf } from './responses.js';
import { ClosingServer } from './servers.js';

const SWEEP_INTERVAL = 10;
/** How long a request gets to write its answer after a shutdown hook has woken it. */
const ANSWER_TIME = 1000;

/** One drain: ends the HTTP side of an app without failing a request. */
export class HttpDrain {
  private readonly servers = new Map<Server, ClosingServer>();
  private readonly longLived: LongLivedRequests;
  private readonly lastAnswer = new Deferred();
  private isAnswering = true;
  private socketUsers = 0;
  private readonly signal: AbortSignal;
  private hasRemains = false;
  /** Counted in sweeps, so that neither a stalled process nor a faked clock can mislead it. */
  private time = 0;

  constructor(
    private readonly tracker: ConnectionTracker,
    isLongLived: IsLongLived | undefined,
    private readonly limit: DrainLimit,
  ) {
    this.signal = limit.signal;
    this.longLived = new LongLivedRequests(isLongLived);
  }

  /** Pending until the last request is answered, since that request may still write to a WebSocket. */
  get hasRequests(): boolean {
    return this.isAnswering;
  }

  get requestsDone(): Promise<void> {
    return this.lastAnswer.promise;
  }

  keepSocketsUntil(done: Promise<unknown>): void {
    this.socketUsers++;
    void done.catch(ignore).then(() => this.socketUsers--);
  }

  async run(): Promise<void> {
    const { signal, tracker } = this;
    // At once, so that nothing is left when the next phase begins.
    const giveUp = (): void => this.giveUp();
    this.stopListening();
    if (signal.aborted) return giveUp();

    signal.addEventListener('abort', giveUp);
    tracker.discourageKeepAlive();
    try {
      this.sweep();
      // Lets the other drains of this phase begin, and long polls react to `stopping`.
      if (tracker.connections.length > 0) await this.nextSweep();
      while (!signal.aborted && (this.sweep() || this.socketUsers > 0)) await this.nextSweep();
      await this.closeLongLived();
      await Promise.all(Array.from(this.servers.values(), (server) => server.finish(signal)));
    } finally {
      signal.removeEventListener('abort', giveUp);
      tracker.stopShedding();
      this.lastAnswer.resolve();
    }
  }

  /** Returns whether all that was kept for the hooks has been answered. */
  async release(): Promise<boolean> {
    if (!this.hasRemains) return false;
    this.hasRemains = false;
    const deadline = this.limit.gate.run.deadline.signal;
    const lastCall = this.time + Math.min(ANSWER_TIME, Math.max(QUIET_TIME, this.limit.timeout));
    while (this.routes.length > 0 && this.time < lastCall && !deadline.aborted) {
      await this.nextSweep(deadline);
    }
    const isAnswered = this.routes.length === 0;
    this.destroyRemains(!isAnswered);
    return isAnswered;
  }

  /** Again in each sweep, for a server that was added or began to listen in the meantime. */
  private stopListening(): void {
    for (const server of this.tracker.servers) {
      if (server.listening && !this.servers.has(server)) {
        this.servers.set(server, new ClosingServer(server));
      }
    }
  }

  /** Returns whether anything still holds the drain. */
  private sweep(): boolean {
    const { connections, abandoned } = this.tracker;
    this.stopListening();
    const holding = connections.filter((connection) => !this.isLongLived(connection));
    for (const connection of holding) {
      connection.responses.forEach((response) => this.endIfLongLived(response));
      connection.windDown(this.time);
    }
    const isAnswer = (response: ServerResponse): boolean => !this.longLived.includes(response);
    const hasHandlers = abandoned.responses.some(isAnswer);
    if (!hasHandlers && !holding.some(({ responses }) => responses.some(isAnswer))) {
      this.isAnswering = false;
      this.lastAnswer.resolve();
    }
    return hasHandlers || holding.length > 0;
  }

  /** Such a connection does not hold the drain, and is closed at its end. */
  private isLongLived({ isUpgraded, responses }: Connection): boolean {
    const isWaiting = (response: ServerResponse): boolean =>
      !response.headersSent && this.longLived.includes(response);
    return isUpgraded || (responses.length > 0 && responses.every(isWaiting));
  }

  private endIfLongLived(response: ServerResponse): void {
    if (!response.headersSent || response.writableEnded || !this.longLived.includes(response)) {
      return;
    }
    // The source may write once more before it learns of the end.
    response.on('error', ignore).end();
  }

  private async closeLongLived(): Promise<void> {
    const { signal, tracker } = this;
    if (tracker.connections.length === 0 || signal.aborted) return;
    tracker.connections.forEach((connection) => connection.sayGoodbye());
    const lastCall = this.time + QUIET_TIME;
    while (!signal.aborted && tracker.connections.length > 0 && this.time < lastCall) {
      await this.nextSweep();
    }
    tracker.connections.forEach((connection) => connection.destroy());
    // The close listeners of these sockets cannot be awaited, so they get a fixed time to finish.
    await waitForNetwork(QUIET_TIME, signal);
  }

  /**
   * Resolves after the event loop has read its sockets, so that a socket with unread data is not
   * taken for idle.
   */
  private async nextSweep(signal: AbortSignal = this.signal): Promise<void> {
    await waitForNetwork(SWEEP_INTERVAL, signal);
    if (!signal.aborted) await nextTurn();
    this.time += SWEEP_INTERVAL;
  }

  /** Of the requests that hold the drain. */
  private get routes(): string[] {
    const { connections, abandoned } = this.tracker;
    return [...connections.flatMap(({ responses }) => responses), ...abandoned.responses]
      .filter((response) => !this.longLived.includes(response))
      .map(({ req }) => routeOf(req));
  }

  /** On plain Nest a hook can answer a long poll, so what is left waits for the app's hooks. */
  private giveUp(): void {
    const { mayHooksAnswer } = this.limit.gate;
    const deadline = this.limit.gate.run.deadline.signal;
    const { routes } = this;
    if (!mayHooksAnswer || deadline.aborted || routes.length === 0) return this.destroyRemains();
    this.hasRemains = true;
    for (const connection of this.tracker.connections) {
      if (connection.responses.every((response) => this.longLived.includes(response))) {
        connection.destroy();
      }
    }
    this.servers.forEach((server) => server.letClosersGoOn());
    urgent.warn(
      `The HTTP drain ran out of time, with ${count(routes.length, 'request')} unfinished: ${tally(routes)}. They stay open until the app's shutdown hooks have run, since one may answer them. To avoid this wait, answer a long poll when ApplicationLifetime#stopping aborts.`,
    );
  }

  private destroyRemains(isLogged = true): void {
    const { connections, abandoned } = this.tracker;
    const { routes } = this;
    connections.forEach((connection) => connection.destroy());
    abandoned.clear();
    this.servers.forEach((server) => server.giveUp());
    if (!isLogged || connections.length + routes.length === 0) return;
    const names = routes.length > 0 ? `: ${tally(routes)}` : '';
    urgent.warn(
      `The HTTP drain ran out of time: destroyed ${count(connections.length, 'connection')}, with ${count(routes.length, 'request')} unfinished${names}`,
    );
  }
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
