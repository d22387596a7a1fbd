import type { IncomingMessage } from 'node:http';
import type { FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import type { Duration } from '../common/duration.js';
import type { Integrations } from '../integrations/catalogue.js';
import type { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import type { PhaseTimeouts } from '../lifecycle/shutdown-timeouts.js';

/** The options of `forRoot()`. Each also takes text, as it comes from the environment. */
export interface OrderedLifecycleOptions {
  /**
   * A fixed limit for each phase of a stop. Work that is still running then is cut, also if plain Nest would wait for it.
   * @default none: a `stop()` gets 10 s, and running work gets the time that `shutdownTimeout` describes
   */
  timeoutPerShutdownPhase?: Duration;
  /**
   * Limits for single phases, in place of `timeoutPerShutdownPhase`, such as `{ WORKERS: '2m' }`.
   * @default none
   */
  timeoutsForShutdownPhases?: PhaseTimeouts;
  /**
   * The time for the whole shutdown, including `preStopDelay`. Running work may use it before Nest's hooks,
   * apart from a reserve of a fifth, and at least 5 s. With `runApplication()`, the process ends when it is up.
   * Set it a little below your platform's grace period.
   * @default none: work that plain Nest would wait for has no limit, and other work gets 10 s. `runApplication()`
   * has a deadline of 25 s, plus the delay and your phase timeouts, except after a signal to a running app
   */
  shutdownTimeout?: Duration;
  /**
   * The longest wait for one phase to start. Past it the start fails.
   * @default none
   */
  timeoutPerStartupPhase?: Duration;
  /**
   * How many start or stop calls may be in flight at once.
   * @default Infinity
   */
  concurrency?: number | string;
  /**
   * The hook before which the entrances drain and all phases from 0 up stop. If it is set, dependencies do not
   * move a component across Nest's hooks.
   * @default none: the phases from 1000 up stop before `onModuleDestroy`, and 0 to 999 after it
   */
  stopOn?: 'beforeApplicationShutdown' | 'onModuleDestroy';
  /**
   * Whether a shutdown lets requests in flight finish, in `Phases.HTTP`.
   * @default true
   */
  drainHttp?: boolean | string;
  /**
   * Says whether a request is endless. With `true`, the drain ends it at once and cleanly. With `false`, the drain
   * waits for it. With `undefined`, the default applies.
   * @default an event stream in answer to a GET is cut after 3 s of silence, or after 8 s unless `shutdownTimeout`
   * gives it more. Socket.IO's long poll and GraphQL subscriptions are endless
   */
  isLongLived?: (request: IncomingMessage) => boolean | undefined;
  /**
   * How long to keep serving after the signal, so that a load balancer can notice. SIGINT skips it.
   * @default 0, or Terminus's `gracefulShutdownTimeoutMs`. 5 s with PID 1, if only `forRoot()` handles the signal
   */
  preStopDelay?: Duration;
  /**
   * `false` leaves transports, gateways, queues, jobs and events to Nest: all of them, or by key.
   * @default true
   */
  integrations?: boolean | string | Integrations;
  /**
   * Phases that the boot leaves to `LifecycleProcessor#start()`: numbers or the names in `Phases`,
   * as a list or as comma-separated text. The HTTP server serves even if `HTTP` is listed.
   * @default none
   */
  skipPhases?: readonly (number | string)[] | number | string;
  /**
   * A dry run: builds the app, prints the plan and exits before any component starts.
   * @default the environment variable NEST_LIFECYCLE_EXIT
   */
  exit?: 'onRefresh';
  /**
   * Suspends the process until SIGCONT, or awaits the function, before any component starts.
   * @default the environment variable NEST_LIFECYCLE_CHECKPOINT
   */
  checkpoint?: 'onRefresh' | (() => unknown);
  /**
   * A subclass to use in place of `LifecycleProcessor`.
   * @default LifecycleProcessor
   */
  processor?: Type<LifecycleProcessor>;
  /**
   * Records what the boot and the shutdown spend their time on, for `LifecycleProcessor#timeline()`. A file
   * name that ends in .txt, .svg or .json also writes that file, after the boot and again after the shutdown.
   * @default the environment variable NEST_LIFECYCLE_TIMELINE, or else off
   */
  timeline?: boolean | string;
  /**
   * Reports the work that a shutdown would lose, in the log and in `LifecycleProcessor#audit()`. It is for tests and
   * staging. An object also turns it on, and `ignore` lists names such as `'Cache#warm'`, or `'Cache'` for all its methods.
   * @default the environment variable NEST_LIFECYCLE_AUDIT, or else off
   */
  audit?: boolean | string | { ignore?: readonly string[] };
}

/** A provider that supplies the options, for `useClass` and `useExisting` of `forRootAsync()`. */
export interface OrderedLifecycleOptionsFactory {
  /** Called once, while Nest builds the app. */
  createOrderedLifecycleOptions(): OrderedLifecycleOptions | Promise<OrderedLifecycleOptions>;
}

/** Takes exactly one of `useFactory`, `useClass` and `useExisting`. */
export interface OrderedLifecycleAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  /** The providers that `useFactory` gets as its arguments. */
  inject?: FactoryProvider['inject'];
  /** Returns the options, or a promise of them. */
  useFactory?: FactoryProvider<OrderedLifecycleOptions>['useFactory'];
  /** A class that Nest builds and that is then asked for the options. */
  useClass?: Type<OrderedLifecycleOptionsFactory>;
  /** The token of a provider in `imports` that is asked for the options. */
  useExisting?: Type<OrderedLifecycleOptionsFactory> | string | symbol;
}
