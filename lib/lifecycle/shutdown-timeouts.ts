import { types } from 'node:util';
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

const DEFAULT_TIMEOUT = 10_000;

/** What is set at run time lies over the options, so `undefined` brings those back. */
export class ShutdownTimeouts {
  private readonly configured: TimeoutTable;

  constructor(
    { timeoutPerShutdownPhase, timeoutsForShutdownPhases }: Settings,
    private readonly changed: TimeoutTable,
  ) {
    this.configured = {
      perPhase: timeoutPerShutdownPhase,
      byPhase: timeoutsForShutdownPhases ?? new Map<number, number>(),
    };
  }

  get perPhase(): number {
    return this.changed.perPhase ?? this.configured.perPhase ?? DEFAULT_TIMEOUT;
  }

  /** The sum of the timeouts that the app has set, for a shutdown that goes through these phases. */
  sumOfSet(phases: readonly number[]): number {
    const { changed, configured } = this;
    const perPhase = changed.perPhase ?? configured.perPhase ?? 0;
    const all = new Set([...phases, ...changed.byPhase.keys(), ...configured.byPhase.keys()]);
    const times = Array.from(
      all,
      (phase) => changed.byPhase.get(phase) ?? configured.byPhase.get(phase) ?? perPhase,
    );
    return times.reduce((sum, time) => sum + time, 0);
  }

  of(phase: number): number {
    return this.changed.byPhase.get(phase) ?? this.configured.byPhase.get(phase) ?? this.perPhase;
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
