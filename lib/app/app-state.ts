import { setMaxListeners } from 'node:events';
import { Deferred } from '../common/promises.js';
import type { Named } from '../common/text.js';
import type { RecordedSpan, Recording, SpanKind } from '../reports/recording.js';
import { Deadline } from './deadline.js';
import { type ErrorSource, ownership, type ProcessOwner } from './process-owner.js';

/** How far the app has come. A shutdown can begin in any stage. */
export type Stage =
  | 'created'
  | 'booting'
  | 'serving'
  | 'failed'
  /** Every component has stopped, and Nest has yet to call `onApplicationShutdown`. */
  | 'stopped'
  | 'closed';

/** What the processor's operations have left the components in. `resume()` undoes `paused`. */
export type ComponentsState = 'stopped' | 'running' | 'paused';

export type ShutdownCause =
  /** `LifecycleProcessor#onClose()` alone. The app goes on, and its components can start again. */
  | 'processor'
  /** `app.close()`, which is also what `enableShutdownHooks()` calls. */
  | 'close'
  /** A signal that the library handles itself, or PM2's message. */
  | 'signal'
  /** `ApplicationLifetime#shutdown()` under `runApplication()`. */
  | 'request'
  /** A crash, or a `bootstrap` that has failed. */
  | 'failure'
  /** Nothing is left to run, as at the end of a command. */
  | 'idle';

export interface ShutdownRequest {
  readonly cause: ShutdownCause;
  readonly signal?: string;
}

/** All that is known about one shutdown. */
interface ShutdownFacts {
  readonly causes: Set<ShutdownCause>;
  readonly requested: AbortController;
  readonly deadline: Deadline;
  signal?: string;
  isBootAbandoned: boolean;
}

/** The one owner of an app's state: whether it is booting, serving or closing, why, and by when. */
export class AppState {
  /** Set if `runApplication()` ends the process with this app. */
  readonly owner?: ProcessOwner = ownership.owner;
  private currentStage: Stage = 'created';
  private currentComponents: ComponentsState = 'stopped';
  /**
   * The facts of the shutdown exist before it begins, so that a wait which began earlier can share its
   * deadline.
   */
  private shutdown = createShutdownFacts();
  private stop = createStopping();
  private wasServing = false;
  private readonly serving = new Deferred();
  private readonly listeners: (() => void)[] = [];

  constructor(
    /** Set while the timeline is on. */
    readonly recording?: Recording,
  ) {}

  get stage(): Stage {
    return this.currentStage;
  }

  /** From the first moment of a shutdown, the components count as stopped. */
  get components(): ComponentsState {
    return this.isShuttingDown ? 'stopped' : this.currentComponents;
  }

  /** While this is true, no component may start. */
  get isShuttingDown(): boolean {
    return this.shutdown.causes.size > 0;
  }

  /** Whether the shutdown closes the app, and does not only stop its components. */
  get isClosing(): boolean {
    return [...this.shutdown.causes].some((cause) => cause !== 'processor');
  }

  /** Whether the library ends the process after this shutdown. */
  get endsProcess(): boolean {
    return this.hasCause('signal', 'request', 'failure', 'idle');
  }

  /** True if the process is ending, so a boot that is under way must never go on. */
  get isBootAbandoned(): boolean {
    return this.shutdown.isBootAbandoned || this.endsProcess;
  }

  /** The signal that the shutdown runs for, if it has one. */
  get processSignal(): string | undefined {
    return this.shutdown.signal;
  }

  get hasBooted(): boolean {
    return this.wasServing;
  }

  /** Resolves when the first boot has ended well. */
  get bootEnded(): Promise<void> {
    return this.serving.promise;
  }

  /** Aborts at the first moment of the shutdown. */
  get shutdownRequested(): AbortSignal {
    return this.shutdown.requested.signal;
  }

  get deadline(): Deadline {
    return this.shutdown.deadline;
  }

  /** Aborts when the app takes no more work: after `preStopDelay`, or when its boot has failed. */
  get stopping(): AbortSignal {
    return this.stop.signal;
  }

  hasCause(...causes: ShutdownCause[]): boolean {
    return causes.some((cause) => this.shutdown.causes.has(cause));
  }

  /** Calls the listener at each new stage, and when `stopping` aborts. */
  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  enter(stage: Stage): void {
    this.currentStage = stage;
    this.wasServing ||= stage === 'serving';
    if (this.wasServing) this.serving.resolve();
    this.notify();
  }

  setComponents(state: ComponentsState): void {
    this.currentComponents = state;
  }

  /** A shutdown can be requested several times. The first signal counts. */
  requestShutdown({ cause, signal }: ShutdownRequest): void {
    this.shutdown.causes.add(cause);
    this.shutdown.signal ??= signal;
    this.shutdown.requested.abort();
  }

  /** Passes an error that the library has caught and logged to `onError` of `runApplication()`. */
  reportError(error: unknown, source: ErrorSource): void {
    this.owner?.reportError(error, source);
  }

  abandonBoot(): void {
    this.shutdown.isBootAbandoned = true;
  }

  stopTakingWork(): void {
    this.stop.abort();
    this.notify();
  }

  /** Call this before components start. It renews `stopping` after a shutdown that has not closed the app. */
  takeWorkAgain(): void {
    if (this.stopping.aborted) this.stop = createStopping();
  }

  /**
   * Resets the shutdown: after an `onClose()` of the processor alone, or when one testing module backs
   * a further app.
   */
  forgetShutdown(): void {
    this.shutdown.deadline.clearTimer();
    this.shutdown = createShutdownFacts();
    this.currentComponents = 'stopped';
  }

  /** Makes the call, and records a span for it if the timeline is on. */
  measure<T>(
    kind: SpanKind,
    { name, module, wrapper }: Named & Pick<RecordedSpan, 'wrapper'>,
    call: () => T,
    endOf?: (result: T) => unknown,
  ): T {
    return this.recording
      ? this.recording.measure({ kind, name, module, wrapper }, call, endOf)
      : call();
  }

  private notify(): void {
    this.listeners.forEach((listener) => listener());
  }
}

function createShutdownFacts(): ShutdownFacts {
  return {
    causes: new Set(),
    requested: new AbortController(),
    deadline: new Deadline(),
    isBootAbandoned: false,
  };
}

function createStopping(): AbortController {
  const controller = new AbortController();
  setMaxListeners(Infinity, controller.signal);
  return controller;
}
