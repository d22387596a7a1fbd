import type { LifecycleReason } from '../components/lifecycle-context.js';

/** What `LifecycleProcessor#events$` emits. Durations are in milliseconds. */
export type LifecycleEvent =
  PhaseBeginEvent | PhaseReportEvent | ComponentBeginEvent | ComponentEndEvent;

export interface LifecycleEventBase {
  readonly action: 'start' | 'stop';
  readonly reason: LifecycleReason;
  /** The phase in which the calls are made, which a dependency can make differ from the declared one. */
  readonly phase: number;
}

/** Comes before the first call of a phase. A phase in which no call is needed has no events. */
export interface PhaseBeginEvent extends LifecycleEventBase {
  readonly type: 'phase-starting' | 'phase-stopping';
}

export interface PhaseReportEvent extends LifecycleEventBase {
  readonly type: 'phase-started' | 'phase-stopped' | 'phase-waiting' | 'phase-timed-out';
  /** Since the phase began. */
  readonly duration: number;
  /** Those that were called. For a wait or a timeout, those that have not finished. */
  readonly components: readonly string[];
}

export interface ComponentBeginEvent extends LifecycleEventBase {
  readonly type: 'component-starting' | 'component-stopping';
  readonly name: string;
  readonly module?: string;
}

export interface ComponentEndEvent extends Omit<ComponentBeginEvent, 'type'> {
  readonly type:
    'component-started' | 'component-stopped' | 'component-failed' | 'component-given-up';
  /** Since the call was made. */
  readonly duration: number;
  /** Why it failed or was given up. */
  readonly error?: unknown;
}
