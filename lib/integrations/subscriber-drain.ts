import { printable } from '../common/text.js';
import { waitForNetwork } from '../common/wait.js';
import type { Entrance } from '../entrances/entrance.js';
import type { Work } from '../entrances/work-record.js';

/** A broker that sends nothing at all for this long is down or frozen, and must not hold the drain. */
export const BROKER_SILENCE = 1000;

/** The connection of a client to which the broker pushes messages. */
export interface Subscriber {
  /** Resolves when the broker has answered, and so has sent its last message. */
  unsubscribe(): unknown;
  /** Resolves when the broker has answered, and so has got every earlier reply and acknowledgement. */
  flush(): unknown;
  isConnected(): boolean;
  /** A number that grows while data arrives. */
  bytesRead(): number | undefined;
  /** Whether the broker still has a message that it has sent, and that was never read. */
  keepsMessages(): boolean;
}

/** A request whose answer queues behind all that the broker has sent before. */
export class RoundTrip {
  state: 'pending' | 'answered' | 'failed' = 'pending';
  /** Whether data has kept arriving ahead of the answer. */
  isBehindBacklog: boolean = false;
  private readonly ended: Promise<unknown>;

  constructor(ask: () => unknown) {
    this.ended = new Promise((resolve) => resolve(ask())).then(
      () => (this.state = 'answered'),
      () => (this.state = 'failed'),
    );
  }

  /** Waits for the answer for as long as data keeps arriving, since a backlog on a slow link takes time. */
  async wait(signal: AbortSignal, bytesRead: () => unknown): Promise<void> {
    do {
      const before = bytesRead();
      await waitForNetwork(BROKER_SILENCE, signal, this.ended);
      this.isBehindBacklog = this.state === 'pending' && bytesRead() !== before;
    } while (this.isBehindBacklog && !signal.aborted);
  }
}

/** The drain of a subscriber: unsubscribe, handle what the broker had sent by then, and flush the answers. */
export class SubscriberDrain {
  /** The calls whose reply or acknowledgement the broker has yet to confirm, by handler. */
  private readonly unconfirmed = new Map<string, number>();
  private unsubscribed?: RoundTrip;
  private isFlushing = false;

  constructor(
    private readonly entrance: Entrance,
    private readonly subscriber: Subscriber,
    /** Whether the calls of a handler end with a reply or an acknowledgement. */
    private readonly isAnswered: (handlerName: string) => boolean,
  ) {}

  /** True while messages are still arriving, or answers are still leaving. */
  get isBusy(): boolean {
    return this.unsubscribed?.isBehindBacklog === true || (this.isFlushing && this.mayBeSending);
  }

  /** For a call that begins, or is refused, after the app has stopped taking work. */
  expectAnswer(name: string, count: number = 1): void {
    if (this.isAnswered(name)) {
      this.unconfirmed.set(name, (this.unconfirmed.get(name) ?? 0) + count);
    }
  }

  /** `finish` waits for the messages in hand. By default those are the running handlers. */
  async run(
    signal: AbortSignal,
    finish: () => Promise<unknown> = () => this.entrance.finish(signal),
  ): Promise<void> {
    const { entrance, subscriber } = this;
    const bytesRead = (): unknown => subscriber.bytesRead();
    entrance.runningCalls.work.forEach(({ name, count }) => this.expectAnswer(name, count));

    this.unsubscribed = new RoundTrip(() => subscriber.unsubscribe());
    await this.unsubscribed.wait(signal, bytesRead);
    await finish();
    if (signal.aborted) return;

    const flushed = new RoundTrip(() => subscriber.flush());
    this.isFlushing = true;
    do await flushed.wait(signal, bytesRead);
    while (flushed.state === 'pending' && this.mayBeSending && !signal.aborted);
    this.isFlushing = false;
    if (flushed.state === 'answered') this.unconfirmed.clear();
    this.reportUnconfirmed('Check the connection to the broker.');
  }

  /** The time is up. The entrance reports the running handlers itself. */
  cut(): void {
    const { entrance, subscriber } = this;
    const running = entrance.runningCalls.work;
    running.forEach(({ name, count }) => this.expectAnswer(name, -count));
    // With a handler still running there was no flush, and a connected client has sent the earlier answers.
    if (running.length > 0 && subscriber.isConnected()) this.unconfirmed.clear();
    this.reportUnconfirmed(entrance.fixForTimeout);
    if (!this.unsubscribed?.isBehindBacklog || subscriber.keepsMessages()) return;
    entrance.lose(
      [{ name: 'the messages that had yet to arrive', count: 1 }],
      `The drain of ${printable(entrance.source.name)} ran out of time while the broker was still sending messages that it does not keep`,
    );
  }

  /** Nothing arrives while a slow link carries large replies. But this broker has answered during the drain. */
  private get mayBeSending(): boolean {
    const hasAnswered = this.unsubscribed?.state === 'answered';
    return this.unconfirmed.size > 0 && hasAnswered && this.subscriber.isConnected();
  }

  private reportUnconfirmed(fix: string): void {
    const work: Work[] = Array.from(this.unconfirmed, ([name, count]) => ({ name, count }));
    this.unconfirmed.clear();
    this.entrance.lose(
      work.filter(({ count }) => count > 0),
      `The broker of ${printable(this.entrance.source.name)} has not confirmed the last replies or acknowledgements of`,
      fix,
    );
  }
}
