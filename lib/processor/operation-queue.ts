import { ignore } from '../common/deferred.js';

/** Runs operations one at a time, in the order in which they were asked for. */
export class OperationQueue {
  private last: Promise<void> = Promise.resolve();

  run<T>(operation: () => Promise<T>): Promise<T> {
    const result = this.last.then(operation);
    this.last = result.then(ignore, ignore);
    // A promise of its own, so that a rejection which the caller drops is still reported.
    return result.then();
  }
}
