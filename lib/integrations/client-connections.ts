import { Deferred } from '../common/promises.js';
import { printable } from '../common/text.js';
import { cancelRealTimer, nextTurn, startRealTimer } from '../common/timers.js';
import { waitForNetwork } from '../common/wait.js';
import type { DrainLimit, Entrance } from '../entrances/entrance.js';
import type { ClientConnection, DrainClock } from './client-connection.js';

export const SWEEP_INTERVAL = 10;
const LONGEST_SWEEP = 250;
const SAMPLE_INTERVAL = 5000;

/** Resolves when Node has read what was waiting in the kernel. The first turn may have begun already. */
export async function readWaitingInput(): Promise<void> {
  await nextTurn();
  await nextTurn();
}

class Clock implements DrainClock {
  swept = 0;
  readonly servingTime: number;
  private readonly beganAt = performance.now();
  private sweptAt = this.beganAt;

  constructor({ streamTime, timeout }: DrainLimit) {
    // 4 s by default. The rest is for the calls that are running by then, and short ones end before the log warns.
    this.servingTime = Math.min(streamTime, timeout * 0.4);
  }

  /**
   * The larger of the real time and the swept time. The real clock may be faked and stand still, and a
   * blocked process makes no sweeps.
   */
  get elapsed(): number {
    return Math.max(this.swept, performance.now() - this.beganAt);
  }

  countSweep(): void {
    const now = performance.now();
    this.swept += Math.min(Math.max(SWEEP_INTERVAL, now - this.sweptAt), LONGEST_SWEEP);
    this.sweptAt = now;
  }
}

/** The lasting connections of an entrance. A drain closes each of them once its own work is done. */
export class ClientConnections<Connection extends ClientConnection = ClientConnection> {
  private readonly open = new Set<Connection>();
  private clock?: Clock;
  private sampler?: NodeJS.Timeout;
  private nextArrival?: Deferred;
  private lastClose?: Deferred;
  private refused = 0;

  constructor(private readonly entrance: Entrance) {}

  get all(): Connection[] {
    return [...this.open];
  }

  get isEmpty(): boolean {
    return this.open.size === 0;
  }

  get isBusy(): boolean {
    return this.all.some(({ isBusy }) => isBusy) || this.receiving.length > 0;
  }

  /** In a drain: those whose client is slowly taking a large reply. */
  get receiving(): Connection[] {
    const { clock } = this;
    return clock ? this.all.filter((connection) => connection.isReceiving(clock)) : [];
  }

  get isDraining(): boolean {
    return this.clock !== undefined;
  }

  /** Whether a drain is under way, in which a client that was already connecting can still be served. */
  get isServing(): boolean {
    return this.clock !== undefined && this.clock.elapsed < this.clock.servingTime;
  }

  add(connection: Connection): void {
    if (this.open.has(connection)) return;
    this.open.add(connection);
    void connection.closed.then(() => this.delete(connection));
    this.nextArrival?.resolve();
    if (!this.sampler) this.sampleLater();
  }

  /** For a request that was not run, and whose sender learns that from the close. */
  noteRefused(): void {
    this.refused++;
  }

  /** Resolves when all are closed, also those that arrive meanwhile, and no handler is running. */
  async drain(
    limit: DrainLimit,
    finishHandlers: () => Promise<void> = () => this.entrance.finish(limit.signal),
  ): Promise<void> {
    const { signal } = limit;
    const clock = (this.clock = new Clock(limit));
    this.open.forEach((connection) => connection.beginDrain());
    do {
      await this.closeAll(clock, signal);
      // A close calls handlers, and a handler may let in a client that was connecting.
      const arrived = (this.nextArrival = new Deferred()).promise;
      await Promise.race([finishHandlers(), arrived]);
    } while (!this.isEmpty && !signal.aborted);
    this.clock = undefined;
    this.reportRefused();
  }

  /** The time is up: destroys what is left, and reports what that loses. */
  cut(): void {
    const { entrance, all, clock = { elapsed: 0, swept: 0, servingTime: 0 } } = this;
    const lost = all.flatMap((connection) => connection.lossesAtCut(clock));
    this.clock = undefined;
    all.forEach((connection) => connection.destroy());
    this.reportRefused();
    entrance.lose(
      lost,
      `The drain of ${printable(entrance.source.name)} ran out of time. Not delivered`,
    );
  }

  private async closeAll(clock: Clock, signal: AbortSignal): Promise<void> {
    while (!this.isEmpty) {
      // The event loop reads its sockets first, so that a client with unread data is not taken for silent.
      await nextTurn();
      if (signal.aborted) return;
      this.open.forEach((connection) => connection.advance(clock));
      if (this.isEmpty) return;
      await waitForNetwork(SWEEP_INTERVAL, signal, (this.lastClose = new Deferred()).promise);
      clock.countSweep();
    }
  }

  private delete(connection: Connection): void {
    this.open.delete(connection);
    if (!this.isEmpty || !this.sampler) return;
    this.lastClose?.resolve();
    cancelRealTimer(this.sampler);
    this.sampler = undefined;
  }

  /** A sample now and then costs a message nothing, unlike a look at the clock for each write. */
  private sampleLater(): void {
    this.sampler = startRealTimer(SAMPLE_INTERVAL, () => {
      // In a drain, what was written before it has to stay "lately".
      if (!this.clock) this.open.forEach((connection) => connection.sampleOutput());
      this.sampleLater();
    }).unref();
  }

  private reportRefused(): void {
    this.entrance.giveBack(this.refused, 'of its requests, whose connections were closing');
    this.refused = 0;
  }
}
