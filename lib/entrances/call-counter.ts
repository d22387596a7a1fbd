import { Deferred, isThenable } from '../common/promises.js';
import { nextTurn } from '../common/timers.js';
import { wait } from '../common/wait.js';

/**
 * The calls that began between two waits. A wait takes the batches that exist when it begins, so it
 * ends also under a load that never lets the total reach zero. A call costs one increment and one decrement.
 */
export class Batch {
  running: number = 0;
  /** The log has reported these calls as lost, and must not count them a second time. */
  isReported: boolean = false;
  private isGivenUp = false;
  private ending?: Deferred;

  constructor(
    private readonly onEmpty: (batch: Batch) => void,
    private readonly onFailure: (batch: Batch) => void,
  ) {}

  /** Resolves when every call has ended, or when the batch is given up. */
  get ended(): Promise<void> {
    if (this.running === 0 || this.isGivenUp) return Promise.resolve();
    return (this.ending ??= new Deferred()).promise;
  }

  end(): void {
    if (--this.running > 0) return;
    this.ending?.resolve();
    this.onEmpty(this);
  }

  fail(): void {
    this.onFailure(this);
    this.end();
  }

  /**
   * Ends the call when its result has settled. A promise is replaced with a new one, so that a
   * rejection which nobody handles stays unhandled.
   */
  endAfter<T>(result: T): T {
    if (isThenable(result)) {
      return Promise.resolve(result).then(this.passValue, this.passError) as T;
    }
    this.end();
    return result;
  }

  /**
   * The fast path for a result whose rejection the caller is known to handle. A promise is not
   * replaced, so the caller's own `then()` does not wait for a further one.
   */
  endAfterCaught<T>(result: T): T {
    // A query builder, such as Mongoose's, would run its query again for a second `then()`.
    if (!isThenable(result) || result.constructor !== Promise) return this.endAfter(result);
    this.endBeside(result);
    return result;
  }

  /** Ends the call when the promise has settled. A rejection then counts as handled. */
  endBeside(promise: PromiseLike<unknown>): void {
    promise.then(this.endOnValue, this.failOnError);
  }

  giveUp(): void {
    this.isGivenUp = true;
    this.ending?.resolve();
  }

  // These callbacks are made once for the batch, so that a call allocates no functions of its own.
  private readonly endOnValue = (): void => this.end();
  private readonly failOnError = (): void => this.fail();

  private readonly passValue = (value: unknown): unknown => {
    this.end();
    return value;
  };

  private readonly passError = (error: unknown): never => {
    this.fail();
    throw error;
  };
}

/** Counts the calls that have begun and not ended, such as those of one handler or of one socket. */
export class CallCounter {
  /** How many calls have ever begun. */
  begun: number = 0;
  protected current?: Batch;
  private readonly batches = new Set<Batch>();

  get running(): number {
    let running = 0;
    for (const batch of this.batches) running += batch.running;
    return running;
  }

  /** Call `end()` or `fail()` of the result once, when the call is over. */
  begin(): Batch {
    return this.beginIn((this.current ??= this.createBatch()));
  }

  /** Returns the batches that have running calls, and begins a new batch for the calls that come later. */
  seal(): Batch[] {
    this.current = undefined;
    for (const batch of this.batches) if (batch.running === 0) this.batches.delete(batch);
    return [...this.batches];
  }

  /** Work that has outlasted one timeout is not waited for a second time. */
  giveUp(batches: readonly Batch[]): void {
    for (const batch of batches) if (this.batches.delete(batch)) batch.giveUp();
  }

  has(batch: Batch): boolean {
    return this.batches.has(batch);
  }

  protected beginIn(batch: Batch): Batch {
    batch.running++;
    this.begun++;
    return batch;
  }

  protected createBatch(): Batch {
    const batch = new Batch(
      (empty) => this.onEmpty(empty),
      (failed) => this.onFailure(failed),
    );
    this.batches.add(batch);
    return batch;
  }

  protected onEmpty(batch: Batch): void {
    if (batch !== this.current) this.batches.delete(batch);
  }

  protected onFailure(_batch: Batch): void {}
}

export function endOf(batches: readonly Batch[]): Promise<unknown> {
  return Promise.all(batches.map(({ ended }) => ended));
}

/** Waits for the calls that have begun by now, and not for those that begin later. */
export async function finishBegun(
  counters: Iterable<CallCounter>,
  signal: AbortSignal,
): Promise<void> {
  await wait(endOf([...counters].flatMap((counter) => counter.seal())), { signal });
}

/** Waits until a whole turn of the event loop has passed without a call, since one call can set off the next. */
export async function finishAll(
  counters: Iterable<CallCounter>,
  signal: AbortSignal,
): Promise<void> {
  const sumOf = (count: 'begun' | 'running'): number =>
    [...counters].reduce((sum, counter) => sum + counter[count], 0);
  for (let isQuiet = false; !isQuiet && !signal.aborted;) {
    await finishBegun(counters, signal);
    const begun = sumOf('begun');
    if (!signal.aborted) await nextTurn();
    isQuiet = sumOf('running') === 0 && sumOf('begun') === begun;
  }
}
