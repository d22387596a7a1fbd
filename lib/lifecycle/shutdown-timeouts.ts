import { types } from 'node:util';
import type { AppState } from '../app/app-state.js';
import type { Settings } from '../app/settings.js';
import type { ArgumentChecks } from '../common/argument-checks.js';
import { type Duration, parseDuration } from '../common/duration.js';
import { parsePhase } from '../common/phases.js';

/** A timeout for each phase that needs its own, such as `{ [Phases.HTTP]: '30s' }`. */
export type PhaseTimeouts =
  | Readonly<Record<number | string, Duration | undefined>>
  | ReadonlyMap<number, Duration | undefined>;

export interface TimeoutTable {
  perPhase?: number;
  readonly byPhase: Map<number, number | undefined>;
}

/** What a phase gets if the app has set no timeout for it. */
export const DEFAULT_TIMEOUT = 10_000;
/** The reason of a deadline that no option would have moved. */
export const SECOND_INTERRUPT = 'Ctrl-C was pressed again';

/** A stream that may be endless gets less, so that the hooks still run within Docker's 10 s. */
const STREAM_TIME = 8000;
const LEAST_RESERVE = 5000;

/**
 * How long each wait of a stop may take. A timeout that is set at run time overrides the option, and
 * `undefined` restores the option. A method that is called without a phase answers for the work in
 * flight.
 */
export class ShutdownTimeouts {
  /** A delay that the app has not asked for. It is taken from the time of streams, since both have to fit into Docker's 10 s. */
  defaultDelay: number = 0;
  private readonly configured: TimeoutTable;

  private readonly shutdownTimeout: number;

  constructor(
    settings: Settings,
    private readonly changed: TimeoutTable,
    private readonly state: AppState,
  ) {
    this.configured = {
      perPhase: settings.timeoutPerShutdownPhase,
      byPhase: settings.timeoutsForShutdownPhases ?? new Map<number, number>(),
    };
    this.shutdownTimeout = settings.shutdownTimeout ?? Infinity;
  }

  /** Whether the app is shutting down, and has said how long that may take. */
  get isShutdownLimited(): boolean {
    return this.shutdownTimeout !== Infinity && this.state.isShuttingDown;
  }

  /**
   * How long running work may go on from now, beyond its own 10 s. That is up to the reserve, which
   * is kept for the hooks and the stops: a fifth of `shutdownTimeout`, and at least 5 s.
   */
  get extraTime(): number {
    if (!this.isShutdownLimited) return 0;
    const reserve = Math.max(LEAST_RESERVE, this.shutdownTimeout / 5);
    return Math.max(0, this.state.deadline.timeLeft - reserve);
  }

  of(phase?: number): number {
    return this.setFor(phase) ?? DEFAULT_TIMEOUT;
  }

  /** A timeout that the app has set cuts whatever is left when it is up. */
  isSet(phase?: number): boolean {
    return this.setFor(phase) !== undefined;
  }

  /** How long a wait for running work may take, if it begins now. */
  forWork(phase?: number): number {
    return this.setFor(phase) ?? Math.max(DEFAULT_TIMEOUT, this.extraTime);
  }

  /** How long a stream that may be endless can go on, if the drain begins now. */
  streamTimeOf(phase: number): number {
    if (!this.isShutdownLimited) {
      return Math.min(STREAM_TIME - this.defaultDelay, this.servingTimeOf(phase));
    }
    // A feed that never ends must not use up a short shutdownTimeout, and so turn each deploy into a failure.
    const forHooks = Math.min(this.shutdownTimeout / 5, DEFAULT_TIMEOUT - STREAM_TIME);
    return Math.max(
      0,
      Math.min(
        this.forWork(phase),
        this.servingTimeOf(phase),
        this.state.deadline.timeLeft - forHooks,
      ),
    );
  }

  /**
   * How long a stream goes on, and a transport serves for the sake of an HTTP request, within a timeout
   * that the app has set. The last tenth of that, and at most 1 s, is left for closing in good order.
   */
  servingTimeOf(phase: number): number {
    const timeout = this.setFor(phase) ?? Infinity;
    return timeout - Math.min(timeout / 10, 1000);
  }

  /** The sum of the timeouts that the app has set, for a shutdown that goes through these phases. */
  sumOfSet(phases: readonly number[]): number {
    const { changed, configured } = this;
    const all = new Set([...phases, ...changed.byPhase.keys(), ...configured.byPhase.keys()]);
    return [...all].reduce((sum, phase) => sum + (this.setFor(phase) ?? 0), 0);
  }

  /** The sentence that names the option which gives running work more time. */
  fixForWork(phase?: number): string {
    if (this.isSet(phase) || !this.state.isShuttingDown || this.isInterrupted) {
      return this.fixForStop(phase);
    }
    return `To give it more time, ${this.isShutdownLimited ? 'raise' : 'set'} shutdownTimeout.`;
  }

  /** Like `fixForWork()`, for a `stop()`, which gets none of the extra time. */
  fixForStop(phase?: number): string {
    if (this.isInterrupted) return 'The second Ctrl-C has ended the wait.';
    if (this.state.deadline.signal.aborted) return 'To give it more time, raise shutdownTimeout.';
    const option =
      this.ownTimeoutOf(phase) !== undefined
        ? 'timeoutsForShutdownPhases'
        : this.isSet(phase) || phase === undefined
          ? 'timeoutPerShutdownPhase'
          : 'timeoutPerShutdownPhase, or set timeoutsForShutdownPhases for this phase';
    return `To give it more time, raise ${option}.`;
  }

  private get isInterrupted(): boolean {
    return this.state.deadline.signal.reason === SECOND_INTERRUPT;
  }

  private setFor(phase: number | undefined): number | undefined {
    return this.ownTimeoutOf(phase) ?? this.changed.perPhase ?? this.configured.perPhase;
  }

  private ownTimeoutOf(phase: number | undefined): number | undefined {
    if (phase === undefined) return undefined;
    return this.changed.byPhase.get(phase) ?? this.configured.byPhase.get(phase);
  }
}

export function parsePhaseTimeouts(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): TimeoutTable['byPhase'] {
  const isRecord = Object.prototype.toString.call(value) === '[object Object]';
  if (!isRecord && !types.isMap(value)) {
    throw checks.mismatch(name, 'an object or a Map from phase to duration', value);
  }

  const entries = types.isMap(value) ? [...value] : Object.entries(value as object);
  return new Map(
    entries.map(([key, duration]) => {
      const phase = parsePhase(checks, name, key);
      return [phase, parseDuration(checks, `${name}[${phase}]`, duration)];
    }),
  );
}
