import { types } from 'node:util';
import type { Named } from '../common/text.js';
import { afterMicrotasks } from '../common/timers.js';
import type { Wrapper } from '../nest/nest-internals.js';

/** What took the time of a span: building a provider, a component's call, a drain, or one of Nest's hooks. */
export type SpanKind =
  | 'construction'
  | 'start'
  | 'stop'
  | 'drain'
  | 'onModuleInit'
  | 'onApplicationBootstrap'
  | 'onModuleDestroy'
  | 'beforeApplicationShutdown'
  | 'onApplicationShutdown';

export interface RecordedSpan extends Named {
  readonly kind: SpanKind;
  /** Nest's record of the provider, if the span has one. */
  readonly wrapper?: Wrapper;
  readonly start: number;
  /** The duration is missing while the span lasts. */
  duration?: number;
}

/** The spans of one boot and one shutdown. Times are milliseconds from when it was made. */
export class Recording {
  readonly spans: RecordedSpan[] = [];
  /** Recording is off between the boot and the shutdown, so that memory does not grow with the app's age. */
  isOn: boolean = true;
  /** In milliseconds from the start of the process. */
  readonly began: number = performance.now();
  /** The time that recorded calls have spent without yielding. */
  private busy = 0;
  private turn = 0;
  private isTurnCounted = false;

  get now(): number {
    return performance.now() - this.began;
  }

  /** Records a call until it returns, or until the promise that `endOf` finds in its result settles. */
  measure<T>(
    about: Omit<RecordedSpan, 'start'>,
    call: () => T,
    endOf: (result: T) => unknown = (result) => result,
  ): T {
    if (!this.isOn) return call();
    const { name, module, kind, wrapper } = about;
    const span: RecordedSpan = {
      name,
      module,
      kind,
      wrapper,
      start: this.now,
      duration: undefined,
    };
    const busyBefore = this.busy;
    this.spans.push(span);
    let result: T;
    try {
      result = call();
    } finally {
      span.duration = this.now - span.start;
      this.busy = busyBefore + span.duration;
    }
    const end = endOf(result);
    if (types.isPromise(end)) this.follow(span, end);
    return result;
  }

  /**
   * Ends the span when the promise settles. Even a promise that needs neither a timer nor input settles
   * only after the calls beside it, so their time is not counted.
   */
  private follow(span: RecordedSpan, end: Promise<unknown>): void {
    const { busy, turn } = this;
    const onEnd = (): void => {
      span.duration = this.now - span.start - (turn === this.turn ? this.busy - busy : 0);
    };
    span.duration = undefined;
    end.then(onEnd, onEnd);
    if (this.isTurnCounted) return;
    this.isTurnCounted = true;
    void afterMicrotasks().then(() => {
      this.turn++;
      this.isTurnCounted = false;
    });
  }
}

export function isOfBoot({ kind }: { readonly kind: SpanKind }): boolean {
  return ['construction', 'onModuleInit', 'onApplicationBootstrap', 'start'].includes(kind);
}
