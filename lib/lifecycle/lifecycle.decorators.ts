import type { Observable } from 'rxjs';
import { ArgumentChecks } from '../common/argument-checks.js';
import { Declaration } from '../common/declarations.js';
import { type Duration, parseDuration } from '../common/duration.js';

/** A component that is started on demand. It needs at least one of `start` and `stop`. */
export interface Lifecycle {
  /**
   * Called once its dependencies have started. It has to return: a loop belongs in a
   * `@Background()` method.
   */
  start?(context: LifecycleContext): LifecycleResult;
  /** Called once its dependents have stopped, and waited for until its phase's timeout. */
  stop?(context: LifecycleContext): LifecycleResult;
  /** Decides whether a call is needed. Without it, the processor keeps track. */
  isRunning?(): boolean;
}

/** A component that has a phase, and starts at boot. */
export interface SmartLifecycle extends Lifecycle {
  /** Replaces the decorator's phase. */
  getPhase?(): number;
  /** Replaces the decorator's `autoStartup`. */
  isAutoStartup?(): boolean;
}

/** How a component starts, for `@Phase()` and `provideLifecycle()`. */
export interface PhaseOptions {
  /**
   * Whether the boot starts it. Otherwise `LifecycleProcessor#start()` does.
   * @default true
   */
  autoStartup?: boolean;
  /**
   * Whether `LifecycleProcessor#pause()` stops it. `resume()` then calls `start()` again, so set `false` for migrations.
   * @default true
   */
  pausable?: boolean;
  /**
   * For how long a start that throws is called again: after 250 ms, doubling up to 5 s.
   * @default 0
   */
  retryFor?: Duration;
  /**
   * Whether it starts only once `listen()` has opened the port. It then stops first in a shutdown,
   * while the app still serves. No ordinary component may depend on it.
   * @default false
   */
  afterListen?: boolean;
}

/** What makes something a component, however it was declared. */
export interface ComponentMark extends Readonly<
  Required<Pick<PhaseOptions, 'autoStartup' | 'pausable'>>
> {
  readonly phase: number;
  /** In milliseconds. */
  readonly retryFor?: number;
  readonly afterListen?: boolean;
  /** Whether the boot starts it for the sake of a component that depends on it. */
  readonly startsOnDemand: boolean;
}

export const COMPONENT_MARK = new Declaration<ComponentMark>('component');

export function toMark(
  checks: ArgumentChecks,
  options: PhaseOptions & { phase?: number },
): ComponentMark {
  const { phase = 0, autoStartup = true, pausable = true, retryFor, afterListen = false } = options;
  return {
    phase: checks.finiteNumber('the phase', phase),
    autoStartup: checks.boolean('autoStartup', autoStartup),
    pausable: checks.boolean('pausable', pausable),
    retryFor: parseDuration(checks, 'retryFor', retryFor),
    afterListen: checks.boolean('afterListen', afterListen),
    startsOnDemand: false,
  };
}

function markingDecorator(
  name: string,
  mark: (checks: ArgumentChecks) => ComponentMark,
): ClassDecorator {
  return (target, key?: unknown): void => {
    const checks = ArgumentChecks.ofClassDecorator(name, target, key);
    if (COMPONENT_MARK.own(target).length > 0) {
      throw checks.error('a class takes one @Phase() or one @Lifecycle(). Remove the other.');
    }
    COMPONENT_MARK.add(target, mark(checks));
  };
}

/**
 * Makes a singleton provider or controller a component. Lower phases start first and stop last.
 *
 * @example
 * ```ts
 * @Phase(Phases.INFRASTRUCTURE, { retryFor: '30s' })
 * @Injectable()
 * class Database {
 *   async start() {}
 *   async stop() {}
 * }
 * ```
 */
export function Phase(phase?: number, options: PhaseOptions = {}): ClassDecorator {
  return markingDecorator('@Phase()', (checks) => {
    if (typeof phase === 'object' && phase !== null) {
      throw checks.error('the phase comes before the options, as in @Phase(Phases.HTTP, { ... }).');
    }
    checks.options(options, ['autoStartup', 'pausable', 'retryFor', 'afterListen']);
    return toMark(checks, { ...options, phase });
  });
}

/**
 * Makes a component in phase 0 that starts on demand: the boot starts it only if another starting
 * component depends on it.
 *
 * @example
 * ```ts
 * @Lifecycle()
 * @Injectable()
 * class Cache {
 *   async start() {}
 * }
 * ```
 */
export function Lifecycle(): ClassDecorator {
  return markingDecorator('@Lifecycle()', () => ({
    phase: 0,
    autoStartup: false,
    pausable: false,
    startsOnDemand: true,
  }));
}

/** The operation on whose behalf a component is called. */
export type LifecycleReason =
  'boot' | 'shutdown' | 'start' | 'stop' | 'pause' | 'resume' | 'checkpoint' | 'rollback';

/** What `start`, `stop` and a `@Background()` method get as their argument. */
export interface LifecycleContext {
  /**
   * Aborts when the call is cancelled or timed out, and never after it has succeeded. For a `@Background()`
   * method, it aborts when the component stops.
   */
  readonly signal: AbortSignal;
  /** Why it is called, so that a stop can tell a pause from a shutdown. */
  readonly reason: LifecycleReason;
  /** The signal that began the shutdown, such as `'SIGTERM'`, if there was one. */
  readonly processSignal?: string;
}

/** A promise is waited for until it settles, and an Observable until it completes. */
export type LifecycleResult = void | PromiseLike<unknown> | Observable<unknown>;
