// The sender's own record of one run. It trusts nothing that the library says.
import { handlerOf, isRequest, type Message, type Variant } from './cases.js';
import { idOf, type Inbox } from './senders.js';

export interface Tally {
  sent: number;
  finished: number;
  /** Not finished, and neither with the broker nor refused. Or finished, and its reply never came. */
  lost: number[];
  /** Begun twice, or begun and still with the broker. */
  duplicated: number[];
  /** A handler or listener found the database down. */
  stranded: number[];
}

/** What the app prints about a message, as `begun 7`. */
type Step = 'taken' | 'begun' | 'threw' | 'done' | 'heard' | 'stranded';

export class Ledger implements Inbox {
  /** The messages that the app has to account for, whether or not they have reached it. */
  readonly owed = new Set<number>();
  private readonly messages: Message[] = [];
  private readonly replies = new Map<number, 'result' | 'error'>();
  private readonly byPeer = new Set<number>();
  private readonly steps = new Map<string, number>();
  private linesRead = 0;

  constructor(
    private readonly variant: Variant,
    private readonly readOutput: () => string,
  ) {}

  onReply = (json: string) => {
    const { id, err } = JSON.parse(json);
    if (!this.replies.has(Number(id))) this.replies.set(Number(id), err ? 'error' : 'result');
  };

  onPeer = (json: string) => void this.byPeer.add(idOf(json));

  create(fields: Partial<Message> = {}) {
    const message = { id: this.messages.length, padding: 'x'.repeat(1000), ...fields };
    this.messages.push(message);
    return message;
  }

  count(step: Step, id: number) {
    const output = this.readOutput();
    const end = output.lastIndexOf('\n') + 1;
    for (const line of end > this.linesRead ? output.slice(this.linesRead, end).split('\n') : []) {
      this.steps.set(line, (this.steps.get(line) ?? 0) + 1);
    }
    this.linesRead = end;
    return this.steps.get(`${step} ${id}`) ?? 0;
  }

  total(step: Step) {
    return this.messages.filter(({ id }) => this.count(step, id) > 0).length;
  }

  /** A handler that throws on purpose has finished too. */
  isFinished = (id: number) => {
    if (this.byPeer.has(id) || this.count('threw', id) > 0) return true;
    const hasListener = handlerOf({ id }, this.variant) === 'listener';
    return this.count(hasListener ? 'heard' : 'done', id) > 0;
  };

  tally(leftWithBroker: number[]): Tally {
    const left = new Set(leftWithBroker);
    const ids = this.messages.map(({ id }) => id);
    const hasBegun = (id: number) => this.count('begun', id) + this.count('stranded', id) > 0;
    const isLost = (id: number) => {
      if (left.has(id) || this.byPeer.has(id)) return false;
      if (!this.owed.has(id) && this.count('taken', id) === 0 && !hasBegun(id)) return false;
      if (!hasBegun(id)) return this.replies.get(id) !== 'error';
      return !this.isFinished(id) || (isRequest({ id }, this.variant) && !this.replies.has(id));
    };
    const runsOf = (id: number) =>
      this.count('begun', id) - this.count('threw', id) + Number(left.has(id));
    return {
      sent: ids.length,
      finished: ids.filter(this.isFinished).length,
      lost: ids.filter(isLost),
      duplicated: ids.filter((id) => runsOf(id) > 1),
      stranded: ids.filter((id) => this.count('stranded', id) > 0),
    };
  }
}
