import type { AppState } from '../app/app-state.js';
import { logger, urgent } from '../common/logger.js';
import { quote, showDuration, summarize } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { AppProvider } from '../nest/app-provider.js';
import { type HandlerCounter, RunningCalls } from './handler-counter.js';
import { InFlightWait, MOST_UNKNOWN_LINKS } from './in-flight-wait.js';
import { showWork, type WorkRecord } from './work-record.js';

const TRACKED = 'ApplicationLifetime#track()';

export interface WorkLimit {
  readonly timeout: number;
  /** The sentence that names the option which raises the timeout. */
  readonly fix: string;
}

/** Work that comes from inside the app: events and tracked promises. It is never refused, and a shutdown waits for it. */
export class WorkInFlight {
  /** The names of the event buses whose listeners are counted here, for the plan. */
  readonly sources: Set<string> = new Set();
  private readonly handlers = new Set<HandlerCounter>();
  /**
   * The tracked promises by name. An entry lasts only while its promises run, because an app may make
   * up a name for each call.
   */
  private readonly tracked = new Map<string, HandlerCounter>();
  /** The names of the handlers that keep triggering themselves. No further wait of this shutdown covers them. */
  private readonly endless = new Set<string>();
  private readonly listeners = new Set<AppProvider>();
  private unknownLinks = 0;
  private wait?: InFlightWait;

  constructor(
    private readonly state: AppState,
    private readonly record: WorkRecord,
  ) {}

  get isIdle(): boolean {
    return this.awaited.every(({ running }) => running === 0);
  }

  /** The classes that an event can call, whether or not one has. */
  get listenerProviders(): AppProvider[] {
    return [...this.listeners];
  }

  /** Makes the counter of an event listener. */
  listener(entrance: string, name: string, providers: readonly AppProvider[]): HandlerCounter {
    this.expectListeners(providers);
    const handler = this.record.handler({ entrance, name, providers, isListener: true });
    this.add(handler);
    return handler;
  }

  /** Adds listener classes whose counters are made later. */
  expectListeners(providers: readonly AppProvider[]): void {
    providers.forEach((provider) => this.listeners.add(provider));
  }

  /**
   * Adds a handler to the work in flight. That includes the handlers of an entrance that has drained,
   * since a package may still call one.
   */
  add(handler: HandlerCounter): void {
    this.handlers.add(handler);
    handler.observer = this.wait;
  }

  remove(handler: HandlerCounter): void {
    this.handlers.delete(handler);
    handler.observer = undefined;
  }

  track(name: string, settled: Promise<unknown>): void {
    const handler =
      this.tracked.get(name) ?? this.record.handler({ entrance: TRACKED, name, providers: [] });
    this.tracked.set(name, handler);
    this.add(handler);
    const batch = handler.begin();
    if (handler.isCovered(batch)) this.wait?.causes.adoptWhatWasCreated();
    void settled.then(() => {
      batch.end();
      if (handler.running > 0 || this.tracked.get(name) !== handler) return;
      this.tracked.delete(name);
      this.remove(handler);
    });
    if (this.state.stage !== 'closed') return;
    urgent.warn(
      `ApplicationLifetime.track() got ${quote(name)} after the app had closed, so nothing waits for it. Begin that work earlier, or await it.`,
    );
    this.record.noteFailure(`${quote(name)} was tracked too late`, () => batch.running > 0);
  }

  /** The running calls of the handlers whose class matches. */
  callsOf(matches: (provider: AppProvider) => boolean): RunningCalls {
    return new RunningCalls(
      this.record.busyHandlers.filter((each) => this.awaits(each) && each.providers.some(matches)),
    );
  }

  /** Waits for what is in flight now, and for what that sets off. */
  async finish({ timeout, fix }: WorkLimit): Promise<void> {
    // A bus may hold work that is due and has not begun, such as an event for an async listener.
    if (this.isIdle && this.sources.size === 0) return;
    const began = performance.now();
    const waited = (): string => showDuration(performance.now() - began);
    const current = new InFlightWait(
      () => this.awaited,
      (links) =>
        this.unknownLinks + links < MOST_UNKNOWN_LINKS && performance.now() - began < timeout / 2,
    );
    const names = showWork(current.calls.work);

    this.observeWith(current);
    const isInTime = await wait(current.run(), {
      timeout,
      signal: this.state.deadline.signal,
      onSlow: () =>
        urgent.warn(
          `Still waiting after ${waited()} for work in flight: ${showWork(current.calls.work)}`,
        ),
    });
    const unfinished = current.stop();
    this.observeWith(undefined);
    this.unknownLinks += current.unknownLinks;

    if (!isInTime) return this.giveUp(unfinished, current.repeating, fix, waited());
    if (names) logger.log(`Finished work in flight in ${waited()}: ${names}`);
    if (this.isIdle) return;
    logger.log(
      `Not waiting for work that a timer or another source keeps beginning: ${showWork(new RunningCalls(this.awaited).work)}`,
    );
  }

  /** Reports the calls that have not ended as lost, and stops waiting for them. */
  lose(calls: RunningCalls, fix: string, waited?: string): void {
    this.record.lose({
      entrance: 'work in flight',
      work: calls.giveUp(),
      what: `Timed out${waited ? ` after ${waited}` : ''} waiting for work in flight`,
      fix,
    });
  }

  forgetShutdown(): void {
    this.endless.clear();
    this.unknownLinks = 0;
  }

  private giveUp(
    calls: RunningCalls,
    repeating: ReadonlySet<string>,
    fix: string,
    waited: string,
  ): void {
    const isLoop =
      repeating.size > 0 &&
      (calls.isOver || calls.handlers.some(({ name }) => repeating.has(name)));
    if (!isLoop) return this.lose(calls, fix, waited);
    repeating.forEach((name) => this.endless.add(name));
    const advice = `${summarize([...repeating])} kept triggering itself, so the shutdown waits for it no more. Let it end when ApplicationLifetime#stopping aborts, or write the loop as a @Background() method.`;
    if (calls.isOver) urgent.warn(advice);
    else this.lose(calls, `${advice} ${fix}`, waited);
  }

  private get awaited(): HandlerCounter[] {
    return [...this.handlers].filter((handler) => this.awaits(handler));
  }

  private awaits(handler: HandlerCounter): boolean {
    return this.handlers.has(handler) && !this.endless.has(handler.name);
  }

  private observeWith(current: InFlightWait | undefined): void {
    this.wait = current;
    this.handlers.forEach((handler) => (handler.observer = current));
  }
}
