import type { IncomingMessage } from 'node:http';
import type { FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import type { Duration } from '../common/duration.js';
import type { Integrations } from '../integrations/catalogue.js';
import type { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import type { PhaseTimeouts } from '../lifecycle/shutdown-timeouts.js';

/** The options of `forRoot()`. Each also takes text, as it comes from the environment. */
export interface OrderedLifecycleOptions {
  /**
   * The longest wait for one phase to stop.
   * @default '10s'
   */
  timeoutPerShutdownPhase?: Duration;
  /**
   * Timeouts for single phases, in place of `timeoutPerShutdownPhase`.
   * @default none
   */
  timeoutsForShutdownPhases?: PhaseTimeouts;
  /**
   * A cap on the whole shutdown, `preStopDelay` included. With `runApplication()`, the process ends then.
   * @default none; with `runApplication()` 25 s, plus the delay and the timeouts that you have set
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
   * The hook before which the entrances drain and all phases from 0 up stop.
   * @default none: the phases from 1000 up stop before `onModuleDestroy`, and 0 to 999 after it
   */
  stopOn?: 'beforeApplicationShutdown' | 'onModuleDestroy';
  /**
   * Whether a shutdown lets requests in flight finish, in `Phases.HTTP`.
   * @default true
   */
  drainHttp?: boolean | string;
  /**
   * Whether a request is a subscription, which does not hold the drain. `undefined` means the default.
   * @default only an event stream in answer to a GET, and Socket.IO's long poll
   */
  isLongLived?: (request: IncomingMessage) => boolean | undefined;
  /**
   * How long to keep serving after the signal, so that a load balancer can notice.
   * @default 0, or Terminus's `gracefulShutdownTimeoutMs`
   */
  preStopDelay?: Duration;
  /**
   * Turns off what is done for transports, gateways, queues, jobs and events: all of it, or by key.
   * @default true
   */
  integrations?: boolean | string | Integrations;
  /**
   * Phases that the boot leaves to `LifecycleProcessor#start()`: numbers or the names in `Phases`,
   * as a list or as comma-separated text.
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
