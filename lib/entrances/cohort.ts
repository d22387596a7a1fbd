import { createHook, executionAsyncResource } from 'node:async_hooks';
import { nextTurn } from '../common/timers.js';
import { endOf, type Run, Runs } from './runs.js';

/**
 * What one wait for work in flight covers: the runs that it found, and whatever those set off.
 * Following causes slows down every `await`, so it begins only with the wait. Nothing tells what the
 * runs from before it set off. So while any of those is in flight, all that begins is covered.
 */
export class Cohort {
  readonly runs: Runs = new Runs();
  private coversAll = true;
  /** The promises, timers and requests in whose callbacks covered work goes on. */
  private readonly caused = new WeakSet<object>();
  /** What the current callback has made from its first promise on, if that is not known to be covered. */
  private made?: object[];
  private depth = 0;
  private hasHeard = false;
  private readonly hook = createHook({
    init: (_id, type, _trigger, resource) => this.note(type, resource),
    before: () => (this.made = undefined),
    after: () => (this.made = undefined),
  });

  constructor(inFlight: readonly Run[]) {
    inFlight.forEach((run) => this.cover(run));
  }

  /** Takes a run that begins with the call. */
  follow<T>(run: Run, call: () => T): T {
    if (!this.coversAll && !this.isInCoveredWork) return call();
    this.cover(run);
    this.depth++;
    try {
      return call();
    } finally {
      this.depth--;
    }
  }

  /** For a promise that is handed over when its work has already begun, in the current callback. */
  adoptWhatWasMade(): void {
    if (this.coversAll) this.made?.forEach((resource) => this.caused.add(resource));
    this.made = undefined;
  }

  async finish(signal: AbortSignal): Promise<void> {
    this.hook.enable();
    try {
      await this.runs.finishBegun(signal);
      await nextTurn();
      // Bun and Deno call no such hook. There, only waiting for everything loses nothing.
      this.coversAll = !this.hasHeard;
      await this.runs.finish(signal);
    } finally {
      this.hook.disable();
    }
  }

  private get isInCoveredWork(): boolean {
    return this.depth > 0 || this.caused.has(executionAsyncResource());
  }

  /** The client of each of `runs` is the run that it stands for. */
  private cover(run: Run): void {
    const copy = this.runs.begin(run.name, run);
    void endOf([run]).then(() => this.runs.end(copy));
  }

  private note(type: string, resource: object): void {
    this.hasHeard = true;
    if (this.isInCoveredWork) this.caused.add(resource);
    // A timer that sets itself again, and then begins some work, is no part of that work.
    else if (type === 'PROMISE' || this.made) (this.made ??= []).push(resource);
  }
}
