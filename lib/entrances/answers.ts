import { isObservable, Observable, type Subscriber } from 'rxjs';
import { type CancelTimer, startTimer } from '../common/timers.js';
import type { CallCounter } from './call-counter.js';
import type { DrainLimit, Entrance } from './entrance.js';
import type { HandlerCounter } from './handler-counter.js';

/** In a drain, a stream that may be endless is cut once it has sent nothing for this long. */
export const STREAM_SILENCE = 3000;

const STREAM_FIX =
  'If it is endless, complete it when ApplicationLifetime#stopping aborts. If it ends by itself, set shutdownTimeout to give it more time, and let it emit at least every 3 s.';

/** One call of a handler that may answer with an Observable. */
export interface Answer {
  readonly handler: HandlerCounter;
  /** Also counts the call for the connection that it answers. */
  readonly connection?: CallCounter;
  /** When the answer counts as a stream: by default once it has emitted, and `never` if nobody listens to it. */
  readonly isStream?: 'always' | 'never';
}

/** Counts the calls of handlers until their answers are complete, and cuts streams in a drain. */
export class Answers {
  /** For each stream, the function that begins to watch it in a drain. */
  private readonly streams = new Set<() => void>();
  private drain?: { readonly limit: DrainLimit; readonly endsAt: number };

  constructor(
    private readonly entrance: Entrance,
    private readonly cutStream: (subscriber: Subscriber<unknown>) => void,
  ) {}

  follow(answer: Answer, call: () => unknown): Promise<unknown> {
    const batch = answer.connection?.begin();
    let result: unknown;
    try {
      result = answer.handler.run(call);
    } catch (error) {
      batch?.end();
      throw error;
    }
    // An Observable is counted from its subscription on, which follows in the same turn or never.
    return Promise.resolve(batch ? batch.endAfter(result) : result).then((value) =>
      isObservable(value) ? this.followStream(answer, value) : value,
    );
  }

  /** It also applies to streams that begin later, until this is called again without a limit. */
  limitStreams(limit: DrainLimit | undefined): void {
    this.drain = limit && { limit, endsAt: performance.now() + limit.streamTime };
    this.streams.forEach((watch) => watch());
  }

  /** The time of the drain is up. A stream is then ended, and not lost. */
  cutStreams(): void {
    if (this.drain) this.drain = { ...this.drain, endsAt: -Infinity };
    this.streams.forEach((watch) => watch());
  }

  private followStream(answer: Answer, source: Observable<unknown>): Observable<unknown> {
    return new Observable((subscriber) => {
      const batches = [answer.handler.begin(), answer.connection?.begin()];
      let cancelTimer: CancelTimer | undefined;
      const cut = (): void => {
        this.entrance.noteCutStream(answer.handler.name, STREAM_FIX);
        this.cutStream(subscriber);
      };
      // Called again for each value, so the time of silence begins anew.
      const watch = (): void => {
        cancelTimer?.();
        if (!this.drain) return;
        const left = this.drain.endsAt - performance.now();
        if (left <= 0) cut();
        else cancelTimer = startTimer(Math.min(left, STREAM_SILENCE), cut);
      };
      const countAsStream = (): void => {
        if (answer.isStream === 'never' || subscriber.closed) return;
        this.streams.add(watch);
        watch();
      };

      subscriber.add(() => {
        this.streams.delete(watch);
        cancelTimer?.();
        batches.forEach((batch) => batch?.end());
      });
      if (answer.isStream === 'always') countAsStream();
      return source.subscribe({
        next: (value) => {
          subscriber.next(value);
          countAsStream();
        },
        error: (error: unknown) => subscriber.error(error),
        complete: () => subscriber.complete(),
      });
    });
  }
}
