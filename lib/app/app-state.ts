import { setMaxListeners } from 'node:events';
import { Deferred } from '../common/promises.js';
import type { Named } from '../common/text.js';
import { type CancelTimer, startTimer } from '../common/timers.js';
import type { Recording, SpanKind } from '../reports/recording.js';
import { ownership, type ProcessOwner } from './process-owner.js';

/** A shutdown can begin in any stage. The stage is `closed` once all has been stopped. */
export type Stage = 'created' | 'booting' | 'serving' | 'failed' | 'closed';

/** Whether an app is booting, serving or closing, for which signal and by when. Nothing else keeps a copy. */
export class AppState {
  /** The first signal to end that the process has received. */
  signal?: string;
  /** Set while the timeline is on. */
  recording?: Recording;
  /** Set if `runApplication()` ends the process with this app. */
  readonly owner?: ProcessOwner = ownership.owner;
  /** What `ApplicationLifetime#shutdown()` does without an owner. */
  closeApp?: () => void;
  private currentStage: Stage = 'created';
  private nextShutdown = new Shutdown();
  private stop = createStopping();
  private readonly listeners: (() => void)[] = [];

  get stage(): Stage {
    return this.currentStage;
  }

  /**
   * The current shutdown, or the next one if none has begun. A wait that began earlier can thus
   * share its deadline.
   */
  get shutdown(): Shutdown {
    return this.nextShutdown;
  }

  /** Nothing may start. */
  get isClosing(): boolean {
    return this.shutdown.hasBegun;
  }

  /** Aborts when the app takes no more work: after `preStopDelay`, or when its boot has failed. */
  get stopping(): AbortSignal {
    return this.stop.signal;
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  enter(stage: Stage): void {
    this.currentStage = stage;
    this.notify();
  }

  announceStop(): void {
    this.stop.abort();
    this.notify();
  }

  /** Components are about to start, perhaps after a shutdown that has not ended the app. */
  reopen(): void {
    if (this.stopping.aborted) this.stop = createStopping();
  }

  /** After an `onClose()` of the processor alone, or when one testing module backs a further app. */
  leaveShutdown(): void {
    this.shutdown.stopClock();
    this.nextShutdown = new Shutdown();
  }

  /** Makes the call, and a span of it if the timeline is on. */
  measure<T>(
    kind: SpanKind,
    { name, module }: Named,
    call: () => T,
    endOf?: (result: T) => unknown,
  ): T {
    return this.recording ? this.recording.measure({ kind, name, module }, call, endOf) : call();
  }

  private notify(): void {
    this.listeners.forEach((listener) => listener());
  }
}

function createStopping(): AbortController {
  const controller = new AbortController();
  setMaxListeners(Infinity, controller.signal);
  return controller;
}

/** The two hooks that Nest calls in the middle of a shutdown, each in a call of its own. */
export type ShutdownHook = 'onModuleDestroy' | 'beforeApplicationShutdown';

/** The place in a shutdown at which Nest calls one hook of all providers. */
export class HookTurn {
  /** The shutdown resolves it, to let Nest call the hooks. */
  readonly reached: Deferred = new Deferred();
  /** Nest's side resolves it, to let the shutdown go on. */
  readonly ended: Deferred = new Deferred();
}

/** One shutdown of one app. */
export class Shutdown {
  /** The signal that it runs for, if it has one. */
  signal?: string;
  /** False if someone has asked the processor alone, which can start again afterwards. */
  endsApp: boolean = false;
  /** Set where the process is to end, so that a boot which is under way must never go on. */
  abandonsBoot: boolean = false;
  skipsDelay: boolean = false;
  /** Set if Nest's hooks take turns with the stops. */
  turns?: Record<ShutdownHook, HookTurn>;
  /** The drains and stops, once they are under way. */
  stops?: Promise<void>;
  /** The call of the processor's `onClose()`, which a subclass may have put around `stops`. */
  closed?: Promise<void>;
  /** What that call has thrown, until Nest has been told. */
  failure?: { readonly error: unknown };
  /** Whether a hook of the app's may yet answer a request that outlasts the drain. */
  mayHooksAnswer: boolean = false;
  /** Whether the app has gone on serving for a while, so that a load balancer could notice. */
  wasDelayed: boolean = false;
  /** What was cut, has failed or has thrown: a few words on each, by its name. */
  readonly losses: Map<string, string> = new Map();
  private readonly beginning = new Deferred();
  private readonly timeUp = new AbortController();
  private endsAt?: number;
  private unref = false;
  private cancelTimer?: CancelTimer;

  get hasBegun(): boolean {
    return this.endsAt !== undefined;
  }

  get begun(): Promise<void> {
    return this.beginning.promise;
  }

  /** Aborts when all waiting has to end. Its reason is text that says why. */
  get deadline(): AbortSignal {
    return this.timeUp.signal;
  }

  get timeLeft(): number {
    return Math.max(0, (this.endsAt ?? Infinity) - performance.now());
  }

  /** With `unref`, the deadline alone keeps no process alive. */
  begin(timeout: number, unref: boolean = false): void {
    if (this.hasBegun) return;
    this.unref = unref;
    this.endsAt = performance.now() + timeout;
    this.runClock(timeout);
    this.beginning.resolve();
  }

  expire(why: string): void {
    this.timeUp.abort(why);
  }

  /** The timer runs only while something is waited for, since it keeps the process alive. */
  runClock(timeLeft: number = this.timeLeft): void {
    this.stopClock();
    this.cancelTimer = startTimer(timeLeft, () => this.expire('shutdownTimeout was up'), {
      unref: this.unref,
    });
  }

  stopClock(): void {
    this.cancelTimer?.();
  }

  /** From now on the stops wait for no hook. */
  endTurns(): void {
    Object.values(this.turns ?? {}).forEach(({ ended }) => ended.resolve());
  }
}
