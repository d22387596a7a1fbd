import { Deferred, isThenable } from '../common/promises.js';
import { nextTurn } from '../common/timers.js';
import { wait } from '../common/wait.js';

/** One run of a handler, or one tracked promise. */
export interface Run {
  readonly name: string;
  /** Whom it belongs to, such as the connection that it answers. */
  readonly client?: unknown;
  ended?: Deferred;
}

/** The work that has begun and not ended. It finds a client's work without a search. */
export class Runs {
  private readonly all = new Set<Run>();
  private readonly byClient = new Map<unknown, Set<Run>>();
  private begun = 0;

  get isIdle(): boolean {
    return this.all.size === 0;
  }

  get names(): string[] {
    return this.of(undefined).map(({ name }) => name);
  }

  get clients(): unknown[] {
    return [...this.byClient.keys()];
  }

  includes(run: Run): boolean {
    return this.all.has(run);
  }

  has(client: unknown): boolean {
    return this.byClient.has(client);
  }

  /** Without a client, all of them. */
  of(client: unknown): Run[] {
    return [...(client === undefined ? this.all : (this.byClient.get(client) ?? []))];
  }

  begin(name: string, client?: unknown): Run {
    const run: Run = { name, client, ended: undefined };
    this.all.add(run);
    this.begun++;
    if (client !== undefined) {
      this.byClient.set(client, (this.byClient.get(client) ?? new Set<Run>()).add(run));
    }
    return run;
  }

  end(run: Run): void {
    this.all.delete(run);
    const ofClient = this.byClient.get(run.client);
    if (ofClient?.delete(run) && ofClient.size === 0) this.byClient.delete(run.client);
    run.ended?.resolve();
  }

  /** Counts a call until its promise settles. A rejection that nobody handles stays unhandled. */
  count<T>(name: string, call: () => T, client?: unknown): T {
    const run = this.begin(name, client);
    let result: T | undefined;
    try {
      result = this.perform(run, call);
    } finally {
      if (!isThenable(result)) this.end(run);
    }
    return isThenable(result)
      ? (Promise.resolve(result).finally(() => this.end(run)) as T)
      : result;
  }

  /** Waits for what has begun by now, and not for what begins later. */
  async finishBegun(signal: AbortSignal, client?: unknown): Promise<void> {
    await wait(endOf(this.of(client)), { signal });
  }

  /** Waits until a whole turn of the event loop has passed with no work: one run can set off the next. */
  async finish(signal: AbortSignal, client?: unknown): Promise<void> {
    for (let isQuiet = false; !isQuiet && !signal.aborted;) {
      await this.finishBegun(signal, client);
      const { begun } = this;
      if (!signal.aborted) await nextTurn();
      isQuiet = client === undefined ? this.isIdle && begun === this.begun : !this.has(client);
    }
  }

  protected perform<T>(_run: Run, call: () => T): T {
    return call();
  }

  /** Work that has outlasted one timeout is not waited for a second time. */
  giveUp(which: (run: Run) => boolean = () => true): void {
    this.all.forEach((run) => which(run) && this.end(run));
  }
}

/** Takes runs that are in flight. */
export function endOf(runs: readonly Run[]): Promise<unknown> {
  return Promise.all(runs.map((run) => (run.ended ??= new Deferred()).promise));
}
