import { AsyncLocalStorage } from 'node:async_hooks';
import type { LifecycleReason } from './lifecycle.decorators.js';

interface Entry {
  readonly reason: LifecycleReason;
  /** An operation that has stepped aside, and that still has to end before the next can. */
  behind?: Entry;
  begin?: () => void;
  result?: Promise<unknown>;
  /** Someone has called the app's `close()` during it. */
  holdsUpClose?: boolean;
}

const CLOSE = 'close() (the shutdown)';

/** Runs operations one at a time, in the order in which they were asked for. */
export class OperationQueue {
  private readonly waiting: Entry[] = [];
  private current?: Entry;
  /** An operation that has stepped aside, but only for other starts. */
  private sharing?: Entry;
  /** It slows down every `await` of the process, so it is on only while an operation of a serving app runs. */
  private readonly caller = new AsyncLocalStorage<Entry>();

  /** The names of the operations that wait for the current one. */
  get queued(): string[] {
    const names = this.waiting.map(({ reason }) =>
      reason === 'shutdown' ? CLOSE : reason === 'boot' ? 'onRefresh()' : `${reason}()`,
    );
    return [...new Set(this.current?.holdsUpClose ? [...names, CLOSE] : names)];
  }

  /** Whether the current code was set off by the operation that is running, such as by one of its starts. */
  get isCalledFromOperation(): boolean {
    return this.current !== undefined && this.caller.getStore() === this.current;
  }

  /** Whether such an operation is running or waiting. */
  has(...reasons: LifecycleReason[]): boolean {
    return [this.current, ...this.waiting].some((entry) => entry && reasons.includes(entry.reason));
  }

  /** Nest makes a `close()` wait for a boot or a shutdown by itself, without a place in this queue. */
  noteClose(): void {
    if (this.current) this.current.holdsUpClose = true;
  }

  run<T>(reason: LifecycleReason, operation: () => Promise<T>): Promise<T> {
    const entry: Entry = { reason, behind: reason === 'start' ? undefined : this.sharing };
    const result = this.takeTurn(entry)
      .then(() =>
        ['boot', 'shutdown', 'rollback'].includes(reason)
          ? operation()
          : this.caller.run(entry, operation),
      )
      .finally(() => {
        this.caller.disable();
        for (const other of this.waiting) if (other.behind === entry) other.behind = undefined;
        this.passTurn();
      });
    return (entry.result = result);
  }

  /** Whether the value is the promise of an operation that waits for the current one. */
  isQueued(value: unknown): boolean {
    return this.waiting.some(({ result }) => result === value);
  }

  /**
   * For the current operation, while Nest's hooks run in the middle of it: what they ask for goes
   * ahead, since they may await it. What was asked for earlier still waits for the end.
   */
  async stepAside(during: () => Promise<unknown>): Promise<void> {
    const entry = this.current as Entry;
    for (const other of this.waiting) other.behind ??= entry;
    this.passTurn();
    try {
      await during();
    } finally {
      await this.takeTurn(entry);
    }
  }

  /** The same, but only starts go ahead: those of a lazy load, and `start()`. Whatever stops waits for the end. */
  async shareWithStarts(during: () => Promise<unknown>): Promise<void> {
    this.sharing = this.current;
    await this.stepAside(during).finally(() => (this.sharing = undefined));
  }

  private takeTurn(entry: Entry): Promise<void> {
    return new Promise((resolve) => {
      entry.begin = resolve;
      this.waiting.push(entry);
      if (!this.current) this.passTurn();
    });
  }

  private passTurn(): void {
    const next = this.waiting.findIndex(({ behind }) => !behind);
    this.current = next < 0 ? undefined : this.waiting.splice(next, 1)[0];
    this.current?.begin?.();
  }
}
