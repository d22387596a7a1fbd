import { printable } from '../common/text.js';
import { startRealTimer } from '../common/timers.js';
import type { Admission } from './admissions.js';
import type { Entrance } from './entrance.js';
import type { Work } from './work-record.js';

/** How many messages of one entrance may wait in memory during a pause. A boot has no limit. */
export const PAUSE_LIMIT = 10_000;

/** Messages that keep being dropped get one line in this time, with a count. */
const REPORT_INTERVAL = 1000;

/** A message that has reached the process before its handler may run. */
export interface HeldMessage {
  /** The name of the message's handler. */
  readonly name: string;
  readonly admission: Admission;
  /** Whether the broker still has the message if it is dropped, or its sender gets an error. */
  readonly canBeReturned: boolean;
  /** The broker would not deliver such a message again while the connection lasts, so no limit drops it. */
  readonly isUnacknowledged?: boolean;
  run(): void;
  drop?(): void;
}

/** The messages of one entrance that wait in memory. They run in the order of their arrival. */
export class HeldMessages {
  private readonly waiting = new Set<HeldMessage>();
  private readonly awaited = new Set<Admission>();
  private readonly pastLimit: Work[] = [];
  private readonly atTheEnd: Work[] = [];
  private returned = 0;
  private reportTimer?: NodeJS.Timeout;
  private hasReportedLoss = false;

  constructor(private readonly entrance: Entrance) {}

  add(message: HeldMessage): void {
    const { admission } = message;
    if (this.waiting.size >= PAUSE_LIMIT && admission.isPaused && !message.isUnacknowledged) {
      this.drop(message, this.pastLimit);
      return this.reportSoon();
    }
    this.waiting.add(message);
    if (this.awaited.has(admission)) return;
    this.awaited.add(admission);
    void admission.wait().then((isAdmitted) => {
      this.awaited.delete(admission);
      if (isAdmitted) this.runAdmitted(admission);
      else this.dropRefused();
    });
  }

  /**
   * Forgets the unacknowledged messages of a connection that has closed. A broker that keeps them
   * delivers them again.
   */
  forget(matches: (message: HeldMessage) => boolean): void {
    const forgotten = [...this.waiting].filter(matches);
    forgotten.forEach((message) => this.waiting.delete(message));
    this.entrance.lose(
      forgotten.flatMap(({ name, canBeReturned }) => (canBeReturned ? [] : { name, count: 1 })),
      `${printable(this.entrance.source.name)} has lost its connection while it was holding messages of a temporary queue`,
      'To keep such messages, use a queue without autoDelete.',
    );
  }

  /** Logs what was dropped since the last line. */
  report(): void {
    const { entrance } = this;
    const name = printable(entrance.source.name);
    entrance.lose(
      this.pastLimit.splice(0),
      `${name} already holds ${PAUSE_LIMIT} messages for a stopped component, and has dropped more`,
      'Resume sooner, or use a broker that keeps messages until they are acknowledged.',
    );
    entrance.lose(
      this.atTheEnd.splice(0),
      `${name} was holding messages in memory, and the app has stopped before their handlers could run`,
      'To keep such messages, use a broker that keeps them until they are acknowledged.',
    );
    entrance.giveBack(
      this.returned,
      'of its held messages. The broker has them, or their senders got an error',
    );
    this.returned = 0;
  }

  private runAdmitted(admission: Admission): void {
    for (const message of this.waiting) {
      if (message.admission !== admission && !message.admission.isOpen) continue;
      this.waiting.delete(message);
      message.run();
    }
  }

  private dropRefused(): void {
    for (const message of this.waiting) {
      if (message.admission.isOpen) continue;
      this.waiting.delete(message);
      this.drop(message, this.atTheEnd);
    }
    this.reportSoon();
  }

  private drop(message: HeldMessage, losses: Work[]): void {
    if (message.canBeReturned) this.returned++;
    else losses.push({ name: message.name, count: 1 });
    message.drop?.();
  }

  /** The process may end before the timer fires, so the first loss never waits for the timer. */
  private reportSoon(): void {
    if (this.reportTimer && (this.hasReportedLoss || !this.hasLoss)) return;
    this.hasReportedLoss ||= this.hasLoss;
    this.report();
    this.reportTimer ??= startRealTimer(REPORT_INTERVAL, () => {
      this.reportTimer = undefined;
      this.hasReportedLoss = false;
      this.report();
    }).unref();
  }

  private get hasLoss(): boolean {
    return this.pastLimit.length + this.atTheEnd.length > 0;
  }
}
