import { Observable, Subject } from 'rxjs';
import { type LogDetails, logEvent } from './event-log.js';
import type { LifecycleReason } from './lifecycle.decorators.js';

/** What `LifecycleProcessor#events$` emits. Durations are in milliseconds. */
export type LifecycleEvent =
  PhaseBeginEvent | PhaseReportEvent | ComponentBeginEvent | ComponentEndEvent;

/** Comes before the first call of a phase. A phase in which no call is needed has no events. */
export interface PhaseBeginEvent {
  /** Tells the kinds of event apart. */
  readonly type: 'phase-starting' | 'phase-stopping';
  /** Which method of the components is being called. */
  readonly action: 'start' | 'stop';
  /** The operation that the call belongs to. */
  readonly reason: LifecycleReason;
  /** The phase in which the calls are made, which a dependency can make differ from the declared one. */
  readonly phase: number;
}

/** Comes when a phase has ended or timed out, and every 5 s while it is waited for. */
export interface PhaseReportEvent extends Omit<PhaseBeginEvent, 'type'> {
  /** Tells the kinds of event apart. */
  readonly type: 'phase-started' | 'phase-stopped' | 'phase-waiting' | 'phase-timed-out';
  /** Since the phase began. */
  readonly duration: number;
  /** Those that were called. For a wait or a timeout, those that have not finished. */
  readonly components: readonly string[];
}

/** Comes right before a component's `start` or `stop` is called. */
export interface ComponentBeginEvent extends Omit<PhaseBeginEvent, 'type'> {
  /** Tells the kinds of event apart. */
  readonly type: 'component-starting' | 'component-stopping';
  /** The provider's class name or token, or the name given to `register()`. */
  readonly name: string;
  /** The Nest module that provides it. A component added with `register()` has none. */
  readonly module?: string;
}

/** Comes when a component's call has succeeded, has failed or was given up. */
export interface ComponentEndEvent extends Omit<ComponentBeginEvent, 'type'> {
  /** Tells the kinds of event apart. */
  readonly type:
    'component-started' | 'component-stopped' | 'component-failed' | 'component-given-up';
  /** Since the call was made. */
  readonly duration: number;
  /** Why it failed or was given up. */
  readonly error?: unknown;
}

/** Where events leave the library: for the log, and for the subscribers of `events$`. */
export class EventStream {
  readonly events$: Observable<LifecycleEvent> = new Observable((subscriber) =>
    this.subject.subscribe(subscriber),
  );
  private subject = new Subject<LifecycleEvent>();

  emit(event: LifecycleEvent, details?: LogDetails): void {
    logEvent(event, details);
    this.subject.next(event);
  }

  /** Later subscribers get the events of the next app that the same module backs. */
  complete(): void {
    this.subject.complete();
    this.subject = new Subject();
  }
}
