/** A component, as a subclass of `LifecycleProcessor` sees it. */
export interface LifecycleComponent {
  readonly name: string;
  /** The Nest module's name. A component added with `register()` has none. */
  readonly module?: string;
  /** The provider's instance, or what was passed to `register()`. */
  readonly instance: unknown;
  /** From its `getPhase()` method, or else as declared. */
  readonly phase: number;
}

export type ComponentState =
  'idle' | 'starting' | 'running' | 'stopping' | 'stopped' | 'failed' | 'timed-out';

export interface ComponentStatus {
  name: string;
  module?: string;
  /** Its own phase. `plan()` shows where dependencies move it. */
  phase: number;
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
  stopped: string[];
  failed: string[];
  timedOut: string[];
}
