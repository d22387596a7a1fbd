import { isObservable, Observable, type Subscriber } from 'rxjs';
import { Deferred } from '../common/promises.js';
import { waitForNetwork } from '../common/wait.js';
import type { DrainLimit } from './entrance.js';
import type { Runs } from './runs.js';

/**
 * How long a stream gets to end by itself in a drain. Waiting is the only way to tell a finite
 * stream from an endless one.
 */
const STREAM_GRACE = 750;

export function streamGraceOf({ timeout }: DrainLimit): number {
  return Math.min(STREAM_GRACE, timeout / 2);
}

/** One run of a handler that may answer with an Observable. */
export interface Answer {
  readonly name: string;
  readonly client?: unknown;
  /**
   * When the answer counts as a stream: by default once it has emitted, and `never` if nobody
   * listens to it.
   */
  readonly isStream?: 'always' | 'never';
}

/** Counts the runs of handlers until their answers are complete, and ends streams in a drain. */
export class Answers {
  private readonly streams = new Set<() => void>();
  private limit?: DrainLimit;

  constructor(
    private readonly runs: Runs,
    private readonly endStream: (subscriber: Subscriber<unknown>) => void,
  ) {}

  follow(about: Answer, result: unknown): Promise<unknown> {
    const { runs } = this;
    const run = runs.begin(about.name, about.client);
    return Promise.resolve(result).then(
      (answer) => {
        runs.end(run);
        // Counted from its subscription on, which follows in the same turn or never.
        return isObservable(answer) ? this.followStream(about, answer) : answer;
      },
      (error: unknown) => {
        runs.end(run);
        throw error;
      },
    );
  }

  /** It also applies to streams that begin later, until this is called again without a limit. */
  endStreams(limit: DrainLimit | undefined): void {
    this.limit = limit;
    if (limit) this.streams.forEach((endSoon) => endSoon());
  }

  private followStream(about: Answer, source: Observable<unknown>): Observable<unknown> {
    return new Observable((subscriber) => {
      const run = this.runs.begin(about.name, about.client);
      let ended: Deferred | undefined;
      const endSoon = (): void => {
        const { limit } = this;
        if (!limit || ended) return;
        ended = new Deferred();
        void waitForNetwork(streamGraceOf(limit), limit.signal, ended.promise).then(
          () => subscriber.closed || this.endStream(subscriber),
        );
      };
      const countAsStream = (): void => {
        if (about.isStream === 'never' || subscriber.closed) return;
        this.streams.add(endSoon);
        endSoon();
      };

      if (about.isStream === 'always') countAsStream();
      const subscription = source.subscribe({
        next: (value) => {
          subscriber.next(value);
          countAsStream();
        },
        error: (error: unknown) => subscriber.error(error),
        complete: () => subscriber.complete(),
      });
      return () => {
        this.streams.delete(endSoon);
        ended?.resolve();
        this.runs.end(run);
        subscription.unsubscribe();
      };
    });
  }
}
