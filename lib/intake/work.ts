import { Chain, type Link } from '../common/chain.js';
import { Deferred, isThenable } from '../common/deferred.js';
import { nextTurn, untilAborted } from '../common/waiting.js';

/** One run of a handler, or one tracked promise. */
export interface Piece extends Link {
  readonly name: string;
  /** Whom it answers, such as a connection. */
  readonly client?: unknown;
  ended?: Deferred;
}

/** The work that has begun and not ended. */
export class Work {
  private readonly pieces = new Chain<Piece>();
  private begun = 0;

  get isIdle(): boolean {
    return this.pieces.isEmpty;
  }

  get names(): string[] {
    return this.pieces.toArray().map(({ name }) => name);
  }

  has(client: unknown): boolean {
    return this.of(client).length > 0;
  }

  begin(name: string, client?: unknown): Piece {
    const piece: Piece = { name, client, ended: undefined, previous: undefined, next: undefined };
    this.pieces.add(piece);
    this.begun++;
    return piece;
  }

  end(piece: Piece): void {
    this.pieces.delete(piece);
    piece.ended?.resolve();
  }

  /** Counts a call until its promise settles. A rejection that nobody handles stays unhandled. */
  run<T>(name: string, call: () => T, client?: unknown): T {
    const piece = this.begin(name, client);
    let result: T | undefined;
    try {
      result = call();
    } finally {
      if (!isThenable(result)) this.end(piece);
    }
    return isThenable(result)
      ? (Promise.resolve(result).finally(() => this.end(piece)) as T)
      : result;
  }

  /** Waits for what has begun by now, and not for what begins later. */
  async finishBegun(signal: AbortSignal, client?: unknown): Promise<void> {
    const begun = this.of(client).map((piece) => (piece.ended ??= new Deferred()).promise);
    await untilAborted(Promise.all(begun), signal);
  }

  /** Waits until a whole turn of the event loop has passed with no work: one piece can set off the next. */
  async finish(signal: AbortSignal, client?: unknown): Promise<void> {
    for (let isQuiet = false; !isQuiet && !signal.aborted;) {
      await this.finishBegun(signal, client);
      const { begun } = this;
      if (!signal.aborted) await nextTurn();
      isQuiet = client === undefined ? this.isIdle && begun === this.begun : !this.has(client);
    }
  }

  /** What has used up its time is not waited for again. */
  giveUp(which: (piece: Piece) => boolean = () => true): void {
    this.pieces.toArray().forEach((piece) => which(piece) && this.end(piece));
  }

  private of(client: unknown): Piece[] {
    return this.pieces.toArray().filter((piece) => client === undefined || piece.client === client);
  }
}
