import type { Socket } from 'node:net';
import { Deferred } from '../common/promises.js';
import { afterMicrotasks, nextTurn } from '../common/timers.js';
import type { AnsweredConnection } from '../entrances/answers.js';
import { type Batch, CallCounter, endOf } from '../entrances/call-counter.js';
import type { Work } from '../entrances/work-record.js';

/** How long a client that is owed nothing may be silent, before we stop waiting for its goodbye. */
const SILENCE_TIME = 1000;
/** In bytes per millisecond. What was written lately may still be in the kernel, and gets the time of so slow a link. */
const SLOWEST_RATE = 100;
/** Node sees a slow download move only when a third of the kernel's buffer has become free, which takes seconds. */
const STALL_TIME = 5000;
const SMALL_WRITE = 16 * 1024;

/** The clocks of one drain, in milliseconds since it began. */
export interface DrainClock {
  readonly elapsed: number;
  /**
   * Like `elapsed`, but each sweep adds at most 250 ms. So a blocked process does not take its own
   * delay for a client's silence.
   */
  readonly swept: number;
  /** How long a client that never pauses is served. */
  readonly servingTime: number;
}

/**
 * - `open`: no drain has begun.
 * - `catching-up`: what the client has sent before the drain may still be on its way.
 * - `finishing`: it waits for a moment with no handler running and no data to write.
 * - `leaving`: it waits only for the calls that have begun.
 * - `closing`: we have said goodbye, and wait for the client to do the same.
 */
type Stage = 'open' | 'catching-up' | 'finishing' | 'leaving' | 'closing';

type NodeSocket = Socket & {
  readonly _handle?: { readonly writeQueueSize?: number } | null;
  readonly _parent?: NodeSocket | null;
};

/**
 * A lasting connection of one client, and the steps by which a drain closes it. A subclass knows one protocol.
 *
 * Data that Node has written may sit in the kernel for seconds. If we destroy the socket and the client
 * then sends anything, the kernel resets the connection and drops that data. So only the client's own
 * goodbye shows that a reply has arrived.
 */
export abstract class ClientConnection implements AnsweredConnection {
  protected stage: Stage = 'open';
  protected readonly calls: CallCounter = new CallCounter();
  /**
   * Whether a handler has worked for this client during the drain. If so, the client's silence is no
   * reason to give up.
   */
  protected isOwedReply: boolean = false;
  private readonly ending = new Deferred();
  private isClosed = false;
  private isFollowingCalls = false;
  private bytesHeard?: number;
  private heardAt?: number;
  private silentSince = 0;
  private bytesQueued = 0;
  private receivedAt = -Infinity;
  private lastSample = 0;
  private sampleBeforeLast = 0;
  /** The handler of the last reply that met an empty buffer, and those of the replies that queued behind it. */
  private firstReply?: string;
  private queuedReplies?: Map<string, number>;

  get closed(): Promise<void> {
    return this.ending.promise;
  }

  /** From now on, a reply to a new message could not be sent. */
  get isLeaving(): boolean {
    return this.stage === 'leaving' || this.stage === 'closing';
  }

  /** Whether the drain has begun, and what was sent before it has arrived. */
  get hasCaughtUp(): boolean {
    return this.stage === 'finishing' || this.isLeaving;
  }

  get isBusy(): boolean {
    return this.hasWork || this.hasUnwrittenData;
  }

  /** The TCP socket. It is missing for an adapter that hides its socket. */
  protected abstract get socket(): Socket | undefined;

  protected get hasWork(): boolean {
    return this.calls.running > 0;
  }

  protected get hasUnwrittenData(): boolean {
    return this.isBackedUp(this.socket?.writableLength);
  }

  /** Grows whenever the client sends something. */
  protected get input(): number {
    return this.socket?.bytesRead ?? 0;
  }

  /** Whether the protocol allows a goodbye at this moment. */
  protected get canSayGoodbye(): boolean {
    return true;
  }

  /** True while the app is not reading what the client has sent. The client's silence then says nothing. */
  protected get isHeldBack(): boolean {
    return false;
  }

  beginCall(): Batch | undefined {
    if (this.stage === 'open') return this.calls.begin();
    if (this.isLeaving) return undefined;
    this.isOwedReply = true;
    return this.calls.begin();
  }

  /** Call this when the drain has cut a stream. We then do not wait for the client to read the rest. */
  noteCutStream(): void {
    this.isOwedReply = false;
  }

  /** Call it right before a reply is written, so that the log can name the handler of an unsent one. */
  noteReply(handler: string): void {
    if (this.hasUnwrittenData) {
      this.queuedReplies ??= new Map();
      this.queuedReplies.set(handler, (this.queuedReplies.get(handler) ?? 0) + 1);
    } else {
      this.firstReply = handler;
      this.queuedReplies = undefined;
    }
  }

  /** Called every few seconds, so that a drain knows how much was written lately. */
  sampleOutput(): void {
    this.sampleBeforeLast = this.lastSample;
    this.lastSample = this.socket?.bytesWritten ?? 0;
  }

  /** Whether the client is slowly taking a large reply. */
  isReceiving({ swept }: DrainClock): boolean {
    return swept - this.receivedAt < STALL_TIME;
  }

  beginDrain(): void {
    if (this.stage !== 'open') return;
    this.onDrainBegin();
    // Without a socket, nothing tells how much was written lately.
    this.isOwedReply = this.socket ? this.hasWork : this.isBusy;
    this.stage = this.isCatchingUp(0) ? 'catching-up' : 'finishing';
  }

  /** Takes the next step towards the close, if that is due. Call it only once all promises have run. */
  advance(clock: DrainClock): void {
    if (this.isClosed) return;
    const silence = this.measure(clock);
    this.beginDrain();
    if (this.stage === 'catching-up') {
      if (this.isCatchingUp(silence) && clock.elapsed < clock.servingTime) return;
      this.stage = 'finishing';
    }
    if (this.isBusy) return void this.followCalls(clock);

    const isGone = !this.isOwedReply && silence >= SILENCE_TIME + this.recentOutput / SLOWEST_RATE;
    if (this.stage === 'closing') {
      if (isGone) this.destroy();
      return;
    }
    this.stage = 'leaving';
    if (!this.canSayGoodbye && !isGone) return;
    this.stage = 'closing';
    this.sayGoodbye();
  }

  /** What is lost if the connection is destroyed now. */
  lossesAtCut(clock: DrainClock): Work[] {
    const mayBeInKernel =
      this.stage === 'closing' && this.recentOutput / SLOWEST_RATE > SILENCE_TIME;
    if (!this.hasUnwrittenData && !(mayBeInKernel && this.isStillSending(clock))) return [];
    const first = this.firstReply ? `a reply of ${this.firstReply}` : 'data for a client';
    const queued = Array.from(this.queuedReplies ?? [], ([handler, count]) => ({
      name: `a reply of ${handler}`,
      count,
    }));
    return [{ name: first, count: 1 }, ...queued];
  }

  /** Closes the connection at once. */
  abstract destroy(): void;

  /**
   * Closes the connection in the graceful way of its protocol, after which the client can connect
   * elsewhere.
   */
  protected abstract sayGoodbye(): void;

  protected onDrainBegin(): void {}

  /**
   * Whether data from before the drain may still arrive. The argument is the time for which the client
   * has sent nothing.
   */
  protected isCatchingUp(_silence: number): boolean {
    return false;
  }

  /**
   * Takes the bytes in a buffer of Node or ws. With TLS or compression, even a small write stays there
   * for a turn, so a steady broadcast would never leave it empty. Such a write goes out ahead of the goodbye.
   */
  protected isBackedUp(bufferedBytes: number = 0): boolean {
    return bufferedBytes > 0 && (bufferedBytes > SMALL_WRITE || this.bytesRefused !== 0);
  }

  protected isStillSending({ swept }: DrainClock): boolean {
    return this.heardAt !== undefined && swept - this.heardAt < SILENCE_TIME;
  }

  protected onClosed(): void {
    this.isClosed = true;
    this.ending.resolve();
  }

  /** What the kernel has not taken yet. `writableLength` changes only when a whole write is done. */
  private get bytesRefused(): number | undefined {
    const socket: NodeSocket | undefined = this.socket;
    return (socket?._parent ?? socket)?._handle?.writeQueueSize;
  }

  private get recentOutput(): number {
    return (this.socket?.bytesWritten ?? 0) - this.sampleBeforeLast;
  }

  /** Returns for how long the client has sent nothing, although we would have read it. */
  private measure({ swept }: DrainClock): number {
    const { input } = this;
    const queued = this.bytesRefused ?? 0;
    if (queued < this.bytesQueued) this.receivedAt = swept;
    if (input !== this.bytesHeard && this.bytesHeard !== undefined) this.heardAt = swept;
    if (input !== this.bytesHeard || this.isHeldBack) this.silentSince = swept;
    this.bytesQueued = queued;
    this.bytesHeard = input;
    return swept - this.silentSince;
  }

  /**
   * A client that asks again at each reply is idle only for an instant, which a sweep would miss. One
   * whose calls overlap is never idle: it has to leave while calls as long as its last ones can still end.
   */
  private async followCalls(clock: DrainClock): Promise<void> {
    if (this.isFollowingCalls) return;
    this.isFollowingCalls = true;
    while (this.stage === 'finishing' && this.calls.running > 0) {
      const beganAt = clock.elapsed;
      await endOf(this.calls.seal());
      await afterMicrotasks();
      const isOutOfTime = 2 * clock.elapsed - beganAt >= clock.servingTime;
      if (this.stage !== 'finishing' || (this.isBusy && !isOutOfTime)) continue;
      this.stage = 'leaving';
      await nextTurn();
      this.advance(clock);
    }
    this.isFollowingCalls = false;
  }
}
