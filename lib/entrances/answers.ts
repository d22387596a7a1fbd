import { isObservable, Observable, type Subscriber } from 'rxjs';
import type { Handler } from '../common/intercept.js';
import { type Batch, type CallCounter, endOf } from './call-counter.js';
import type { HandlerCounter } from './handler-counter.js';
import type { StreamLimits, StreamWatch } from './stream-limits.js';

/** The connection over which an answer goes back. It stays open for the calls that it counts. */
export interface AnsweredConnection {
  beginCall(): Batch | undefined;
  noteCutStream(): void;
}

/** How the calls of a handler that may answer with an Observable are followed. */
export interface Answer {
  readonly handler: HandlerCounter;
  readonly connection?: AnsweredConnection;
  /** By default an Observable is a stream once it has emitted. `never` is for one that no client listens to. */
  readonly isStream?: 'never';
  /** The running calls of the app's own method, which go on behind an interceptor after Nest has unsubscribed. */
  readonly methodCalls?: CallCounter;
  /** Gets the result, or each value of the Observable, right before the package sends it. */
  readonly onValue?: (value: unknown) => void;
  /** Kept here by `Answers`, for the next call. */
  lastEnding?: Ending;
}

/**
 * The callbacks that end a call. The batches change only in a shutdown, so until then all calls share
 * one such object.
 */
interface Ending {
  readonly batch: Batch;
  readonly ofConnection: Batch | undefined;
  readonly onResult: (value: unknown) => unknown;
  readonly onError: (error: unknown) => never;
}

/** Counts the calls of handlers until their answers are complete. */
export class Answers {
  constructor(
    private readonly streams: StreamLimits,
    private readonly cutStream: (subscriber: Subscriber<unknown>) => void,
  ) {}

  /**
   * The fast path: every message comes through here. `HandlerCounter#run()` would add a promise for
   * each of the two counters, so one `then()` ends both, with callbacks that many calls share.
   * For the same reason it takes the parts of the call, and no function that makes it.
   */
  follow(
    answer: Answer,
    callback: Handler,
    self: unknown,
    args: readonly unknown[],
  ): Promise<unknown> {
    const { handler } = answer;
    const batch = handler.begin();
    const { onResult, onError } = this.endingOf(answer, batch, answer.connection?.beginCall());
    let result: unknown;
    try {
      result =
        handler.observer && handler.isCovered(batch)
          ? handler.observer.perform(callback.bind(self, ...args))
          : Reflect.apply(callback, self, args);
    } catch (error) {
      return onError(error);
    }
    return Promise.resolve(result).then(onResult, onError);
  }

  private endingOf(answer: Answer, batch: Batch, ofConnection: Batch | undefined): Ending {
    const { lastEnding } = answer;
    if (lastEnding?.batch === batch && lastEnding.ofConnection === ofConnection) return lastEnding;
    return (answer.lastEnding = this.createEnding(answer, batch, ofConnection));
  }

  private createEnding(answer: Answer, batch: Batch, ofConnection: Batch | undefined): Ending {
    const onResult = (value: unknown): unknown => {
      batch.end();
      ofConnection?.end();
      // An Observable is counted from its subscription on, which follows in the same turn or never.
      if (isObservable(value)) return this.followObservable(answer, value);
      answer.onValue?.(value);
      return value;
    };
    const onError = (error: unknown): never => {
      batch.fail();
      ofConnection?.end();
      throw error;
    };
    return { batch, ofConnection, onResult, onError };
  }

  private followObservable(answer: Answer, source: Observable<unknown>): Observable<unknown> {
    const { handler, connection, methodCalls } = answer;
    return new Observable((subscriber) => {
      const batch = handler.begin();
      const ofConnection = connection?.beginCall();
      let watch: StreamWatch | undefined;
      let hasAnswered = false;
      const cut = (): void => {
        connection?.noteCutStream();
        this.cutStream(subscriber);
      };

      subscriber.add(() => {
        watch?.stop();
        ofConnection?.end();
        if (hasAnswered || !methodCalls) batch.end();
        else void endOf(methodCalls.seal()).then(() => batch.end());
      });
      return source.subscribe({
        next: (value) => {
          hasAnswered = true;
          answer.onValue?.(value);
          subscriber.next(value);
          if (answer.isStream === 'never' || subscriber.closed) return;
          (watch ??= this.streams.watch(handler.name, cut)).noteActivity();
        },
        // An end without a value may come from an interceptor's timeout, while the method is still running.
        error: (error: unknown) => subscriber.error(error),
        complete: () => subscriber.complete(),
      });
    });
  }
}
