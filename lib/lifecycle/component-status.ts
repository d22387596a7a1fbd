/** A component, as a subclass of `LifecycleProcessor` sees it. */
export interface LifecycleComponent {
  /** The provider's class name or token, or the name given to `register()`. */
  readonly name: string;
  /** The Nest module's name. A component added with `register()` has none. */
  readonly module?: string;
  /** The provider's instance, or what was passed to `register()`. */
  readonly instance: unknown;
  /** From its `getPhase()` method, or else as declared. */
  readonly phase: number;
}

/**
 * Where a component is in its life. `idle` means never started, and `timed-out` that a call was
 * given up.
 */
export type ComponentState =
  'idle' | 'starting' | 'running' | 'stopping' | 'stopped' | 'failed' | 'timed-out';

/** One component at this moment, from `LifecycleProcessor#status()`. */
export interface ComponentStatus {
  /** The provider's class name or token, or the name given to `register()`. */
  name: string;
  /** The Nest module that provides it. A component added with `register()` has none. */
  module?: string;
  /** Its own phase. `plan()` shows where dependencies move it. */
  phase: number;
  /** How its last call went, or which one is under way. */
  state: ComponentState;
  /** When `start` was last called. */
  startedAt?: Date;
  /** How many milliseconds that call took, once it has settled. */
  startDuration?: number;
  /** When `stop` was last called. */
  stoppedAt?: Date;
  /** How many milliseconds that call took, once it has settled. */
  stopDuration?: number;
  /** Why a call since its last start failed or was given up. */
  error?: unknown;
}

/** The names of the components that a stop called, by how each call ended. */
export interface StopReport {
  /** Those whose stop finished in time. */
  stopped: string[];
  /** Those whose stop threw or rejected. */
  failed: string[];
  /** Those whose stop was given up at the timeout. */
  timedOut: string[];
}
