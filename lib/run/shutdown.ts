import { Deferred } from '../common/deferred.js';
import { type CancelTimer, startTimer } from '../common/timer.js';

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
