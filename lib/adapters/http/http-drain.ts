import type { ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { Deferred, ignore } from '../../common/deferred.js';
import { nextTurn } from '../../common/event-loop.js';
import { urgent } from '../../common/logger.js';
import { tally } from '../../common/text.js';
import { pause } from '../../run/wait.js';
import { type Connection, QUIET_TIME } from './connection.js';
import type { ConnectionTracker } from './connection-tracker.js';
import { type IsLongLived, LongLivedRequests } from './long-lived.js';
import { routeOf } from './responses.js';
import { ClosingServer } from './servers.js';

const SWEEP_INTERVAL = 10;

/** One drain: ends the HTTP side of an app without failing a request. */
export class HttpDrain {
  private readonly servers = new Map<Server, ClosingServer>();
  private readonly longLived: LongLivedRequests;
  private readonly lastAnswer = new Deferred();
  private isAnswering = true;
  private socketUsers = 0;
  /** Counted in sweeps, so that neither a stalled process nor a faked clock can mislead it. */
  private time = 0;

  constructor(
    private readonly tracker: ConnectionTracker,
    isLongLived: IsLongLived | undefined,
    private readonly signal: AbortSignal,
  ) {
    this.longLived = new LongLivedRequests(isLongLived);
  }

  /** Until the last request is answered, which may still have something to say over a socket. */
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
    const giveUp = (): void => this.destroyRemains();
    this.stopListening();
    if (signal.aborted) return giveUp();

    signal.addEventListener('abort', giveUp);
    tracker.shed();
    try {
      this.sweep();
      // Others that drain in this phase, and long polls that heed `stopping`, need a first turn.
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
    // Nobody awaits the listeners of these sockets, so all they can be given is some time.
    await pause(QUIET_TIME, signal);
  }

  /** Ends after the event loop has read its sockets, so a stalled process mistakes none for idle. */
  private async nextSweep(): Promise<void> {
    await pause(SWEEP_INTERVAL, this.signal);
    if (!this.signal.aborted) await nextTurn();
    this.time += SWEEP_INTERVAL;
  }

  private destroyRemains(): void {
    const { connections, abandoned } = this.tracker;
    const routes = [...connections.flatMap(({ responses }) => responses), ...abandoned.responses]
      .filter((response) => !this.longLived.includes(response))
      .map(({ req }) => routeOf(req));
    connections.forEach((connection) => connection.destroy());
    abandoned.clear();
    this.servers.forEach((server) => server.giveUp());
    if (connections.length + routes.length === 0) return;
    const names = routes.length > 0 ? `: ${tally(routes)}` : '';
    urgent.warn(
      `The HTTP drain ran out of time: destroyed ${count(connections.length, 'connection')}, with ${count(routes.length, 'request')} unfinished${names}`,
    );
  }
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
