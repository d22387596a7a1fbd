import type { Observable } from 'rxjs';

/** The operation on whose behalf a component is called. */
export type LifecycleReason =
  'boot' | 'shutdown' | 'start' | 'stop' | 'pause' | 'resume' | 'checkpoint' | 'rollback';

/** What `start`, `stop` and a `@Background()` method get as their argument. */
export interface LifecycleContext {
  /** Aborts when the call is given up, and never after it has succeeded. */
  readonly signal: AbortSignal;
  /** Why it is called, so that a stop can tell a pause from a shutdown. */
  readonly reason: LifecycleReason;
  /** Such as `'SIGTERM'`, in a shutdown for which Nest passed it on. */
  readonly processSignal?: string;
}

/** A promise is waited for until it settles, and an Observable until it completes. */
export type LifecycleResult = void | PromiseLike<unknown> | Observable<unknown>;
