import { showError, showStack } from '../common/error-text.js';
import { logger, urgent } from '../common/logger.js';
import { Deferred, ignore } from '../common/promises.js';
import { printable } from '../common/text.js';
import { afterMicrotasks } from '../common/timers.js';
import { wait } from '../common/wait.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Admission, HeldSource } from './admissions.js';
import { finishAll, finishBegun } from './call-counter.js';
import type { Gate } from './gate.js';
import { type HandlerCounter, RunningCalls } from './handler-counter.js';
import { STREAM_SILENCE } from './stream-limits.js';
import { showWork, type Work } from './work-record.js';

/** How long a source may take to stop taking work, in a pause or in a drain. */
export interface TimeLimit {
  /** Aborts when the time is up. What is left then has to be closed at once. */
  readonly signal: AbortSignal;
  /** The timeout of the source's phase. Work that is still running then may get more time. */
  readonly timeout: number;
}

/** How long a drain may take. */
export interface DrainLimit extends TimeLimit {
  /** How long a stream that may be endless can go on sending. */
  readonly streamTime: number;
}

/** One way in which work reaches an app, as its integration declares it. */
export interface Source extends HeldSource {
  /** For the plan: the hooks of the package's provider that open and close the source. */
  readonly movedHooks?: readonly string[];
  /** Whether the app uses this source at all. The default is true. */
  readonly isUsed?: boolean;
  /** Whether there is anything to drain. The default is true until the entrance is closed. */
  readonly isOpen?: boolean;
  /** Whether Nest has called the package's `close()`, and is waiting for that call. */
  readonly isClosing?: boolean;
  /** Whether the source listens on a port, so that a load balancer may be sending work this way. */
  readonly hasPort?: boolean;
  /**
   * Whether an HTTP request may call this source. If so, the source goes on serving while the HTTP
   * drain waits for requests.
   */
  readonly servesRequests?: boolean;
  /** Whether the source has work apart from running handlers, such as a reply that is not written yet. */
  readonly isBusy?: boolean;
  /** Whether a job is being fetched or acknowledged, so that a handler or listener is still to come. */
  readonly isSettling?: boolean;
  /** For how many milliseconds plain Nest would wait for the source's current work. The default is 0. */
  readonly plainNestWait?: number;
  /** Whether the drain is waiting for one of Nest's hooks that was moved. Such a hook has no timeout. */
  readonly isInMovedHook?: boolean;
  /** Whether one of the app's shutdown hooks may be what ends the work, as with a long poll. */
  readonly mayEndInHook?: boolean;
  /** The classes that the current work may use. The default is the classes of all handlers. */
  readonly providersInUse?: readonly AppProvider[];
  /**
   * Makes the source take work. Each boot calls this once all handlers may run, and fails if this call
   * fails.
   */
  open?(): Promise<void>;
  /**
   * With `holdsInPause`: stops each consumer whose admission is paused, and starts it again through
   * `openWhenReady()`. Resolves when no further message will begin. It must not wait for a handler,
   * which may be awaiting the pause. One pause may call this several times.
   */
  pause?(limit: TimeLimit): Promise<void> | void;
  /** How many running calls of a handler are streams that may be endless. A pause does not wait for those. */
  streamsOf?(handlerName: string): number;
  /** The shutdown has begun: goes on serving, and asks clients to move on. */
  discourageKeepAlive?(): void;
  /**
   * Runs right before the first drain or stop of the source's phase. It may take only a few turns of
   * the event loop.
   */
  prepareDrain?(): Promise<void> | undefined;
  /** Takes no new work, and resolves when all that was begun is done and answered. */
  drain(limit: DrainLimit): Promise<void>;
  /** The shutdown goes on to Nest's hooks, while this drain is still waiting. */
  onHooksBegin?(): void;
  /**
   * Called when the time is up. The source has to report what it cuts through `Entrance#lose()`. The
   * entrance reports the running handlers itself.
   */
  cut?(): void;
}

/** The part of a drain's timeout that event listeners get. They get the rest of their time after the drain. */
const LISTENERS_SHARE = 0.4;

export type JobRunner = <T>(call: () => T) => T;

/**
 * All that an integration can do with the work of a source: count it, hold it back, wait for it,
 * and report it as returned, ended or lost. Nothing else can drop work.
 */
export class Entrance {
  /**
   * The classes of the handlers. The components that they depend on stay up until this entrance has
   * drained.
   */
  readonly providers: Set<AppProvider> = new Set();
  private readonly handlers = new Set<HandlerCounter>();
  private readonly openings = new Map<Promise<unknown>, Admission>();
  private readonly cutStreams = new Map<string, { count: number; fix: string }>();
  /**
   * The `stopping` signal of the shutdown that has closed this entrance. A later start makes a new
   * signal, which reopens the entrance.
   */
  private closedBy?: AbortSignal;
  private isDrained = false;
  private drainPhase: number;

  constructor(
    readonly source: Source,
    private readonly gate: Gate,
  ) {
    this.drainPhase = source.phase;
  }

  get isOpen(): boolean {
    return this.source.isOpen ?? !this.isClosed;
  }

  /** Whether the handlers must take no new work. */
  get isClosed(): boolean {
    return this.closedBy === this.gate.state.stopping;
  }

  get isSkipped(): boolean {
    return this.gate.admissions.skips(this.source);
  }

  get runningCalls(): RunningCalls {
    return new RunningCalls(this.handlers);
  }

  get isBusy(): boolean {
    return this.source.isBusy === true || this.hasRunningHandlers;
  }

  get hasRunningHandlers(): boolean {
    return [...this.handlers].some(({ running }) => running > 0);
  }

  handlersThat(matches: (handler: HandlerCounter) => boolean): HandlerCounter[] {
    return [...this.handlers].filter(matches);
  }

  // Counting

  /** Makes the counter of one handler. Make it once, and pass each call through its `run()`. */
  handler(name: string, providers: readonly AppProvider[]): HandlerCounter {
    this.addProviders(providers);
    return this.unorderedHandler(name, providers);
  }

  /** Like `handler()`, for a handler whose dependencies do not decide in which phase the entrance drains. */
  unorderedHandler(name: string, providers: readonly AppProvider[]): HandlerCounter {
    const handler = this.gate.record.handler({ entrance: this.source.name, name, providers });
    this.handlers.add(handler);
    if (this.isDrained) this.gate.workInFlight.add(handler);
    return handler;
  }

  /** Like `handler.run()`, and a pause can tell whether the call is awaiting it. For queue jobs and their like. */
  jobRunner(handler: HandlerCounter): JobRunner {
    const nameInStack = this.gate.awaitingHandlers.nameInStack(handler.name);
    return (call) => handler.run(() => nameInStack(call()));
  }

  /** Counts a call that goes on after its answer. If the drain has cut that answer, it has reported the call already. */
  countOutliving(handler: HandlerCounter, call: Promise<unknown>): void {
    if (!this.isDrained) handler.begin().endBeside(call);
  }

  addProviders(providers: readonly AppProvider[]): void {
    providers.forEach((provider) => this.providers.add(provider));
  }

  // Holding back

  /** Adds the classes of some handlers, and tells when those may run. By default, it is about all handlers. */
  admit(providers: readonly AppProvider[] = [...this.providers]): Admission {
    this.addProviders(providers);
    return this.gate.admissions.of(this.source, providers);
  }

  /**
   * Subscribes at once if the handlers may run, and returns what that returns. Otherwise it subscribes
   * when they may, unless the boot fails or the entrance closes first. The boot waits for such a late
   * subscription, names it if it is slow, and fails if it does.
   */
  openWhenReady<T>(subscribe: () => T, admission: Admission): T | undefined {
    if (this.isClosed) return undefined;
    if (admission.isOpen) return subscribe();
    this.openInBackground(subscribe, admission);
    return undefined;
  }

  /** Like `openWhenReady()`, for a caller that takes no result, even if the handlers may run by now. */
  openInBackground(subscribe: () => unknown, admission: Admission): void {
    const opening = admission.wait().then((isReady) => isReady && !this.isClosed && subscribe());
    const name = printable(this.source.name);
    opening.catch((error: unknown) =>
      urgent.error(`${name} failed to open: ${showError(error)}`, showStack(error)),
    );
    // A consumer goes on after a pause by itself, so that a broker which is down cannot fail resume().
    if (!admission.isPaused) this.openings.set(opening, admission);
  }

  /** The boot calls this for a source that has an `open()`. */
  openAtBoot(): void {
    const { source, gate } = this;
    if (!source.open) return;
    const open = (): unknown => gate.state.measure('start', source, () => source.open?.());
    this.openInBackground(open, this.admit());
  }

  /** The subscriptions that were held back, for the operation that has to wait for them. */
  takeOpenings(): Promise<unknown>[] {
    const due = [...this.openings].filter(([, { isPaused }]) => !isPaused);
    due.forEach(([opening]) => this.openings.delete(opening));
    return due.map(([opening]) => opening);
  }

  close(): void {
    this.closedBy = this.gate.state.stopping;
  }

  reopen(): void {
    this.closedBy = undefined;
    this.isDrained = false;
    this.handlers.forEach((handler) => this.gate.workInFlight.remove(handler));
  }

  // Waiting

  /** Waits for the calls that have begun by now. */
  finishBegun(signal: AbortSignal): Promise<void> {
    return finishBegun(this.handlers, signal);
  }

  /** Waits until no handler is running, and none has begun for a turn of the event loop. */
  finish(signal: AbortSignal): Promise<void> {
    return finishAll(this.handlers, signal);
  }

  /**
   * A handler may have passed its message to an event listener, which still needs the connection to
   * acknowledge it. Nothing tells which listeners those are, so this wait takes only a part of the time.
   */
  async finishListeners({ signal, timeout }: TimeLimit): Promise<void> {
    if (![...this.handlers].some(({ begun }) => begun > 0)) return;
    const calls = this.gate.workInFlight.callsOf(() => true);
    if (!calls.isOver) await wait(calls.ended, { signal, timeout: timeout * LISTENERS_SHARE });
  }

  // Outcomes other than "finished" and "skipped"

  /** Logs work as returned: it never began, and the broker still has it, or its sender got an error. */
  giveBack(count: number, what: string): void {
    if (count > 0) logger.log(`${printable(this.source.name)} did not begin ${count} ${what}`);
  }

  /**
   * Logs a stream as ended: it may be endless, and the drain has cut it. Streams that are cut together
   * share a line.
   */
  noteCutStream(name: string, fix: string): void {
    if (this.cutStreams.size === 0) void afterMicrotasks().then(() => this.reportCutStreams());
    this.cutStreams.set(name, { count: (this.cutStreams.get(name)?.count ?? 0) + 1, fix });
  }

  /** Reports work as lost. `what` begins the log line. By default the fix is a higher timeout. */
  lose(work: readonly Work[], what: string, fix: string = this.fixForTimeout): void {
    this.gate.record.lose({ entrance: this.source.name, work, what, fix });
  }

  /** The sentence that names the option which gives this drain more time. */
  get fixForTimeout(): string {
    return this.gate.timeouts.fixForWork(this.drainPhase);
  }

  // The drain

  /** `onBegin` is called when the source stops taking work, which is later if HTTP requests may need it. */
  async drain(phase: number, signal: AbortSignal, onBegin: () => void = ignore): Promise<void> {
    const { source, gate } = this;
    const { timeouts } = gate;
    const calledAt = performance.now();
    const streamTime = timeouts.streamTimeOf(phase);
    const begun = new Deferred<Promise<void>>();
    this.drainPhase = phase;
    // This wait hears of the abort before the source does, so the log names the handlers that were running
    // at that moment.
    const drained = wait(begun.promise, { signal, onGiveUp: () => this.giveUp() });
    const drainSource = (): Promise<void> => {
      onBegin();
      const left = Math.max(streamTime - (performance.now() - calledAt), STREAM_SILENCE);
      return source.drain({
        signal,
        timeout: timeouts.of(phase),
        streamTime: Math.min(streamTime, left),
      });
    };
    begun.resolve(
      source.servesRequests
        ? gate.http.afterRequests({ signal, timeout: timeouts.servingTimeOf(phase) }, drainSource)
        : drainSource(),
    );
    await drained.finally(() => {
      this.isDrained = true;
      this.handlers.forEach((handler) => gate.workInFlight.add(handler));
    });
  }

  /** Drains a source that someone closes while the app goes on, such as one microservice of a hybrid app. */
  async drainAlone(): Promise<void> {
    const { phase } = this.source;
    const timeUp = new AbortController();
    const timeout = this.gate.timeouts.of(phase);
    await wait(this.drain(phase, timeUp.signal), { timeout, onGiveUp: () => timeUp.abort() });
  }

  private giveUp(): void {
    const { source } = this;
    source.cut?.();
    const what = `The drain of ${printable(source.name)} ran out of time. Unfinished`;
    this.lose(this.runningCalls.giveUp(), what);
  }

  private reportCutStreams(): void {
    const streams = Array.from(this.cutStreams, ([name, { count }]) => ({ name, count }));
    const [{ fix }] = this.cutStreams.values();
    this.cutStreams.clear();
    urgent.warn(
      `The drain of ${printable(this.source.name)} has cut a stream that may be endless: ${showWork(streams)}. ${fix}`,
    );
  }
}
