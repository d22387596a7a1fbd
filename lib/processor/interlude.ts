import { Deferred, ignore } from '../common/deferred.js';

/** The gap between phase -1 and phase 0, in which Nest calls all other providers' hooks. */
export class Interlude {
  private readonly reached = new Deferred();
  private readonly released = new Deferred();
  private operation?: Promise<unknown>;

  /** For the operation: waits here until `secondHalf()` is called. */
  pass(): Promise<void> {
    this.reached.resolve();
    return this.released.promise;
  }

  /** Runs the operation, once, up to the gap. An overriding method may end without reaching it. */
  async firstHalf(operation: () => Promise<unknown>): Promise<void> {
    if (!this.operation) {
      this.operation = (async (): Promise<unknown> => operation())();
      this.operation.catch(ignore);
    }
    await Promise.race([this.operation, this.reached.promise]);
  }

  release(): void {
    this.released.resolve();
  }

  async secondHalf(): Promise<void> {
    this.release();
    await this.operation;
  }
}
