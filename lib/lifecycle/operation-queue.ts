import { AsyncLocalStorage } from 'node:async_hooks';
import type { LifecycleReason } from './lifecycle.decorators.js';

interface Entry {
  readonly reason: LifecycleReason;
  /**
   * The operation that has let this one go ahead. It still has to end before the next operation can
   * begin.
   */
  behind?: Entry;
  begin?: () => void;
  result?: Promise<unknown>;
  /** True if someone has called the app's `close()` during this operation. */
  holdsUpClose?: boolean;
}

const CLOSE = 'close() (the shutdown)';

/** Runs operations one at a time, in the order in which they were asked for. */
export class OperationQueue {
  private readonly waiting: Entry[] = [];
  private current?: Entry;
  /** The operation that lets other starts go ahead, and nothing else. */
  private sharing?: Entry;
  /**
   * `AsyncLocalStorage` slows down every `await` of the process, so it is on only while an operation of
   * a serving app runs.
   */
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
   * Lets new operations go ahead of the current one while `during` runs. Nest's hooks run in the middle
   * of the boot, and may await an operation. Operations that were queued earlier still wait.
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

  /**
   * Like `stepAside()`, but only starts go ahead: those of a lazy load, and `start()`. An operation
   * that stops components still waits.
   */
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
