import type { AppProvider } from '../nest/app-provider.js';
import { type Batch, CallCounter, endOf } from './call-counter.js';
import type { Work, WorkRecord } from './work-record.js';

export interface HandlerDescription {
  /** The name of the entrance through which the handler gets its work. */
  readonly entrance: string;
  /** Such as `Mailer.send`, or `GET /orders/:id`. */
  readonly name: string;
  /** The handler's class. The components that this class injects have to run while the handler does. */
  readonly providers: readonly AppProvider[];
  /** A listener may run after a component has stopped, since a component may announce its own stop. */
  readonly isListener?: boolean;
}

/** A wait for work in flight, which decides for each new call whether it waits for that call too. */
export interface CallObserver {
  covers(handler: HandlerCounter): boolean;
  perform<T>(call: () => T): T;
}

/** Counts the calls of one handler. It is made once, when an integration attaches. */
export class HandlerCounter extends CallCounter implements HandlerDescription {
  readonly entrance: string;
  readonly name: string;
  readonly providers: readonly AppProvider[];
  readonly isListener: boolean;
  /** Set while the shutdown waits for work in flight, and this handler is a part of that. */
  observer?: CallObserver;
  /** The batches of the calls that the current wait for work in flight does not cover. */
  private readonly uncovered = new WeakSet<Batch>();
  private currentUncovered?: Batch;

  constructor(
    { entrance, name, providers, isListener = false }: HandlerDescription,
    private readonly record: WorkRecord,
  ) {
    super();
    this.entrance = entrance;
    this.name = name;
    this.providers = providers;
    this.isListener = isListener;
  }

  /** Counts a call until it has returned, or until its promise has settled. With `isCaught`, the caller handles a rejection. */
  run<T>(call: () => T, isCaught: boolean = false): T {
    const batch = this.begin();
    let result: T;
    try {
      result = this.observer && this.isCovered(batch) ? this.observer.perform(call) : call();
    } catch (error) {
      batch.fail();
      throw error;
    }
    return isCaught ? batch.endAfterCaught(result) : batch.endAfter(result);
  }

  override begin(): Batch {
    if (this.record.hasStoppedComponents && this.record.checkLateCall(this)) {
      return this.beginIn(Object.assign(this.createBatch(), { isReported: true }));
    }
    if (!this.observer || this.observer.covers(this)) return super.begin();
    if (!this.currentUncovered) this.uncovered.add((this.currentUncovered = this.createBatch()));
    return this.beginIn(this.currentUncovered);
  }

  override seal(): Batch[] {
    this.currentUncovered = undefined;
    return super.seal();
  }

  isCovered(batch: Batch): boolean {
    return !this.uncovered.has(batch);
  }

  protected override createBatch(): Batch {
    this.record.noteNewBatch(this);
    return super.createBatch();
  }

  protected override onEmpty(batch: Batch): void {
    if (batch === this.currentUncovered) this.currentUncovered = undefined;
    super.onEmpty(batch);
  }

  protected override onFailure(batch: Batch): void {
    if (this.isListener && !batch.isReported) this.record.checkFailedListener(this);
  }
}

/** The running calls of some handlers at one moment. Calls that begin later are not among them. */
export class RunningCalls {
  private readonly byHandler: [HandlerCounter, Batch[]][];

  constructor(
    handlers: Iterable<HandlerCounter>,
    includes: (handler: HandlerCounter, batch: Batch) => boolean = () => true,
  ) {
    this.byHandler = [...handlers]
      .map((handler): [HandlerCounter, Batch[]] => [
        handler,
        handler.seal().filter((batch) => includes(handler, batch)),
      ])
      .filter(([, batches]) => batches.length > 0);
  }

  /** The handlers that still have one of these calls running. */
  get handlers(): HandlerCounter[] {
    return this.unfinished.map(([handler]) => handler);
  }

  get isOver(): boolean {
    return this.unfinished.length === 0;
  }

  get ended(): Promise<unknown> {
    return endOf(this.unfinished.flatMap(([, batches]) => batches));
  }

  get work(): Work[] {
    return this.unfinished.map(([{ name }, batches]) => ({ name, count: countOf(batches) }));
  }

  /** Marks the calls as reported, and returns those that were not yet. */
  takeUnreported(): Work[] {
    return this.unfinished.flatMap(([{ name }, batches]) => {
      const count = countOf(batches.filter(({ isReported }) => !isReported));
      batches.forEach((batch) => (batch.isReported = true));
      return count > 0 ? { name, count } : [];
    });
  }

  /** Stops waiting for these calls. Returns those that the log has yet to report. */
  giveUp(): Work[] {
    const work = this.takeUnreported();
    this.byHandler.forEach(([handler, batches]) => handler.giveUp(batches));
    return work;
  }

  private get unfinished(): [HandlerCounter, Batch[]][] {
    return this.byHandler
      .map(([handler, batches]): [HandlerCounter, Batch[]] => [
        handler,
        batches.filter((batch) => batch.running > 0 && handler.has(batch)),
      ])
      .filter(([, batches]) => batches.length > 0);
  }
}

function countOf(batches: readonly Batch[]): number {
  return batches.reduce((count, { running }) => count + running, 0);
}
