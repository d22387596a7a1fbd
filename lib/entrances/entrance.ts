import { urgent } from '../common/logger.js';
import { Deferred, ignore } from '../common/promises.js';
import { printable, tally } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Admission, HeldSource } from './admissions.js';
import type { Gate } from './gate.js';
import { Runs } from './runs.js';

/** How long a drain may take. */
export interface DrainLimit {
  /** Aborts when the time is up. What is left then has to be given up at once. */
  readonly signal: AbortSignal;
  readonly timeout: number;
  readonly gate: Gate;
}

/** One way in which work reaches an app, as its adapter knows it. */
export interface Source extends HeldSource {
  /** For the plan: the hooks of that provider's which open and close it. */
  readonly movedHooks?: readonly string[];
  /** Whether the app has it at all. By default it does. */
  readonly isUsed?: boolean;
  /** Whether there is anything to drain. By default there is, until its entrance is closed. */
  readonly isOpen?: boolean;
  /** Whether Nest has asked it to close, and is waiting for that. */
  readonly isClosing?: boolean;
  /** Whether it listens on a port, so that a load balancer may be sending work this way. */
  readonly hasPort?: boolean;
  /** Makes it take work. Each boot calls this once all its handlers may run, and fails if it does. */
  open?(): Promise<void>;
  /** The shutdown has begun: goes on serving, and asks clients to move on. */
  discourageKeepAlive?(): void;
  /** Takes no new work, and resolves when all that was begun is done and answered. */
  drain(limit: DrainLimit): Promise<void>;
  /** Nest's hooks have had their turn: lets go of what the drain has kept for them. */
  release?(): Promise<void> | undefined;
}

/** The gate's side of a source: it holds the handlers back, and counts and names their runs. */
export class Entrance {
  /** The classes of its handlers. What they depend on stays up until it has drained. */
  readonly providers: Set<AppProvider> = new Set();
  readonly runs: Runs = new Runs();
  /** From the beginning of a boot until someone has waited for the source's `open`. */
  opening?: Promise<void>;
  /** The `stopping` signal of the shutdown that has closed it. A later start makes a new one. */
  private closedBy?: AbortSignal;
  /** The `stopping` signal of the shutdown that has finished draining it. */
  private drainedBy?: AbortSignal;

  constructor(
    readonly source: Source,
    private readonly gate: Gate,
  ) {}

  get isOpen(): boolean {
    return this.source.isOpen ?? !this.isClosed;
  }

  /** Whether its handlers are to take no new work. */
  get isClosed(): boolean {
    return this.closedBy === this.gate.run.stopping;
  }

  get isSkipped(): boolean {
    return this.gate.admissions.skips(this.source);
  }

  /** Adds the classes of some handlers, and tells when those may run. */
  admit(providers: readonly AppProvider[]): Admission {
    providers.forEach((provider) => this.providers.add(provider));
    return this.gate.admissions.of(this.source, providers);
  }

  /** Counts a call of a handler. One that comes after the drain is waited for as work in flight. */
  count<T>(name: string, call: () => T, provider?: AppProvider, client?: unknown): T {
    const { run, workInFlight } = this.gate;
    return this.drainedBy === run.stopping
      ? workInFlight.count(name, call, provider)
      : this.runs.count(name, call, client);
  }

  openWhenAdmitted(): void {
    const { source } = this;
    if (!source.open) return;
    this.opening = this.admit([...this.providers])
      .wait()
      .then((isAdmitted) =>
        isAdmitted
          ? this.gate.run.measure('start', { name: source.name }, () => source.open?.())
          : undefined,
      );
    this.opening.catch(ignore);
  }

  close(): void {
    this.closedBy = this.gate.run.stopping;
  }

  reopen(): void {
    this.closedBy = this.drainedBy = undefined;
  }

  async drain(phase: number, signal: AbortSignal): Promise<void> {
    const { stopping } = this.gate.run;
    const begun = new Deferred<Promise<void>>();
    // Before the source hears of the abort, so that the names are those of that moment.
    const drained = wait(begun.promise, { signal, onGiveUp: () => this.giveUp() });
    begun.resolve(
      this.source.drain({ signal, timeout: this.gate.timeouts.of(phase), gate: this.gate }),
    );
    await drained.finally(() => (this.drainedBy = stopping));
  }

  /** For a source that someone closes while the app goes on. */
  async drainAlone(): Promise<void> {
    const { phase } = this.source;
    const timeUp = new AbortController();
    const timeout = this.gate.timeouts.of(phase);
    await wait(this.drain(phase, timeUp.signal), { timeout, onGiveUp: () => timeUp.abort() });
  }

  private giveUp(): void {
    if (this.runs.isIdle) return;
    urgent.warn(
      `The drain of ${printable(this.source.name)} ran out of time. Unfinished: ${tally(this.runs.names)}`,
    );
    this.runs.giveUp();
  }
}
