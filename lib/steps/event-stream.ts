import { Observable, Subject } from 'rxjs';
import { type LogDetails, logEvent } from './event-log.js';
import type { LifecycleEvent } from './lifecycle-events.js';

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
