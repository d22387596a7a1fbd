import type { AppState } from '../app/app-state.js';
import { urgent } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { Deferred } from '../common/promises.js';
import { printable, showDuration, summarize } from '../common/text.js';
import { type CancelTimer, startTimer } from '../common/timers.js';
import { SLOW_TIME, wait } from '../common/wait.js';
import type { AppProvider } from '../nest/app-provider.js';
import { BlockedWaits, type Prerequisite } from './blocked-waits.js';
import type { PrerequisiteFinder } from './prerequisite-finder.js';

/** How long after its transports have begun to listen an app is expected to begin its boot. */
const BOOT_PATIENCE = 2000;
/** The longer wait for a handler that injects a component, and would lose its work without it. */
const PATIENCE_FOR_COMPONENTS = 30_000;

/** A component that `pause()`, `stop()` or `checkpoint()` is stopping, or has stopped. */
export interface PausedComponent {
  /** True once the component has started again. */
  readonly isUp: boolean;
  isInjectedBy(provider: AppProvider): boolean;
}

/** Whether some handlers may run now. */
export interface Admission {
  readonly isOpen: boolean;
  /** Whether the handlers are held because they inject a paused component. */
  readonly isPaused: boolean;
  /** Resolves to false if the handlers may never run, because the boot has failed or the app is stopping. */
  wait(): Promise<boolean>;
}

export interface Prerequisites {
  /** The components that start below phase 0. Many handlers share one such list. */
  readonly early: Prerequisite[];
  readonly components: Prerequisite[];
  /** The prerequisites that the handlers inject. */
  readonly injected: Prerequisite[];
  /** These hooks may themselves be waiting for the handler, so the wait for them has a limit. */
  readonly hooks: Prerequisite[];
}

/** What `Admissions` needs to know of a source. */
export interface HeldSource {
  readonly name: string;
  /** The phase in which the source drains. */
  readonly phase: number;
  /** The package's provider that calls the handlers, if that provider may be a component or need one. */
  readonly packageProvider?: AppProvider;
  /** Further conditions, which are waited for without a limit. */
  readonly prerequisites?: readonly Prerequisite[];
  /** Whether `skipPhases` holds the source back with its phase. By default it does in `Phases.WORKERS`. */
  readonly heedsSkipPhases?: boolean;
  /** Whether the source holds its work while a component that its handlers inject is paused. */
  readonly holdsInPause?: boolean;
}

interface Hold {
  readonly source: HeldSource;
  readonly providers: readonly AppProvider[];
  readonly pausedBy: PausedComponent[];
  awaited?: Prerequisites;
  waitForHooks?: 'begun' | 'over';
}

interface Wait {
  readonly hold: Hold;
  readonly answer: Deferred<boolean>;
  /** Waits that end together are answered in the order in which they began. */
  readonly place: number;
}

/**
 * Holds handlers back until the components that they may use have started. If there is nothing to wait
 * for, nothing is held.
 */
export class Admissions {
  private readonly holds = new Set<Hold>();
  private readonly waiting = new Map<Hold, Wait>();
  private readonly blocked = new BlockedWaits<Wait>();
  private waitsBegun = 0;
  private paused: PausedComponent[] = [];
  /** Set when there is nothing left to wait for, such as in an app that serves without a boot. */
  private isWaived = false;
  /** Set in an app that is late with its boot. Only handlers that inject a component still wait for it. */
  private isBootLate = false;
  private lastWarning?: string;
  private opening = 0;
  private cancelPatience?: CancelTimer;
  private allAnswered?: Deferred;
  private finder?: PrerequisiteFinder;

  constructor(
    private readonly state: AppState,
    private skipPhases: ReadonlySet<number>,
    private readonly createFinder: () => PrerequisiteFinder,
  ) {
    state.onChange(() => {
      // Hooks may have added components.
      this.finder = undefined;
      this.holds.forEach((hold) => (hold.awaited = undefined));
      if (state.stage === 'booting') this.isWaived = this.isBootLate = false;
      this.cancelPatience?.();
      this.reconsider();
    });
  }

  of(source: HeldSource, providers: readonly AppProvider[]): Admission {
    const hold: Hold = { source, providers, pausedBy: [] };
    const isOpen = (): boolean => this.isOpen(hold);
    addPauses(hold, this.paused);
    this.holds.add(hold);
    return {
      get isOpen(): boolean {
        return isOpen();
      },
      get isPaused(): boolean {
        return isPaused(hold);
      },
      wait: () => this.wait(hold),
    };
  }

  /** Holds the handlers that inject one of these components, until that component is up again. */
  pause(components: readonly PausedComponent[]): void {
    this.paused = [...this.paused.filter(({ isUp }) => !isUp), ...components];
    this.holds.forEach((hold) => addPauses(hold, components));
  }

  skips({ phase, heedsSkipPhases = phase === Phases.WORKERS }: HeldSource): boolean {
    return heedsSkipPhases && this.skipPhases.has(phase);
  }

  admitSkipped(): void {
    this.skipPhases = new Set();
    this.reconsider();
  }

  /** Lets all handlers run. Call it when a boot or a `start()` has started its last component. */
  admitAll(): void {
    this.isWaived = true;
    this.reconsider();
  }

  /** An entrance is opening ahead of the boot, which may never come. Call the result once the entrance is open. */
  expectBoot(): () => void {
    this.opening++;
    this.cancelPatience?.();
    return () => {
      if (--this.opening > 0 || this.state.stage !== 'created' || this.isRefused) return;
      this.cancelPatience = startTimer(BOOT_PATIENCE, () => this.onBootLate(), { unref: true });
    };
  }

  /** `progressed` is the component that has started, or the provider whose hook has returned, if that is all that has changed. */
  reconsider(progressed?: object): void {
    const { isRefused } = this;
    for (const each of this.takeWaits(progressed)) {
      const { hold, answer } = each;
      if (isRefused || this.isOpen(hold)) {
        this.waiting.delete(hold);
        answer.resolve(!isRefused);
      } else {
        this.limitWaitForHooks(hold, answer);
        this.blocked.add(each, nextAwaitedBy(hold));
      }
    }
    for (const hold of this.waiting.keys()) if (!this.isHeldOnRequest(hold)) return;
    this.allAnswered?.resolve();
    this.allAnswered = undefined;
  }

  private takeWaits(progressed: object | undefined): Wait[] {
    const isOrdinaryWait =
      !this.isRefused && this.state.stage !== 'serving' && !this.isWaived && !this.isBootLate;
    if (progressed && isOrdinaryWait) {
      return this.blocked.take(progressed).sort((a, b) => a.place - b.place);
    }
    this.blocked.clear();
    return [...this.waiting.values()];
  }

  private get isRefused(): boolean {
    return this.state.stage === 'failed' || this.state.stopping.aborted;
  }

  private get held(): Hold[] {
    return [...this.waiting.keys()].filter((hold) => !this.isHeldOnRequest(hold));
  }

  /** The app has asked for such a wait, so the wait has no limit and gets no warning. */
  private isHeldOnRequest(hold: Hold): boolean {
    return this.skips(hold.source) || isPaused(hold);
  }

  private isOpen(hold: Hold): boolean {
    if (this.isHeldOnRequest(hold)) return false;
    if (this.state.stage === 'serving' || this.isWaived) return true;
    const { injected, hooks } = this.awaitedBy(hold);
    if (this.isBootLate && injected.length === 0) return true;
    return !this.awaitsComponent(hold) && (hooks.length === 0 || hold.waitForHooks === 'over');
  }

  private awaitsComponent(hold: Hold): boolean {
    const { early, components } = this.awaitedBy(hold);
    return early.length + components.length > 0;
  }

  /** The entrances that ask in one go share a finder. Later, the app may have further components. */
  private currentFinder(): PrerequisiteFinder {
    if (!this.finder) void Promise.resolve().then(() => (this.finder = undefined));
    return (this.finder ??= this.createFinder());
  }

  private awaitedBy(hold: Hold): Prerequisites {
    try {
      if (!hold.awaited) {
        hold.awaited = this.currentFinder().find(hold.providers, hold.source.packageProvider);
        hold.awaited.components.push(...(hold.source.prerequisites ?? []));
      }
    } catch {
      // The boot reports this mistake.
      return {
        early: [],
        components: [{ name: 'the boot', isUp: false }],
        injected: [],
        hooks: [],
      };
    }
    const { early, components, injected, hooks } = hold.awaited;
    for (const list of [early, components, injected, hooks]) {
      while (list.at(-1)?.isUp) list.pop();
    }
    return hold.awaited;
  }

  /**
   * Limits the wait for boot hooks. The time runs from the moment at which only hooks are left to wait
   * for.
   */
  private limitWaitForHooks(hold: Hold, answer: Deferred<boolean>): void {
    if (hold.waitForHooks || this.isHeldOnRequest(hold) || this.awaitsComponent(hold)) {
      return;
    }
    hold.waitForHooks = 'begun';
    const onGiveUp = (): void => {
      const warning = `${printable(hold.source.name)} has waited ${showDuration(SLOW_TIME)} for ${namesOf(this.awaitedBy(hold).hooks)}. A hook may be waiting for one of its handlers, so they now run all the same. If the hook is only slow, move it into a phase with provideLifecycle().`;
      if (warning !== this.lastWarning) urgent.warn((this.lastWarning = warning));
      hold.waitForHooks = 'over';
      this.reconsider();
    };
    void wait(answer.promise, { timeout: SLOW_TIME, onGiveUp }).then((isAnswered) => {
      if (isAnswered) hold.waitForHooks = undefined;
    });
  }

  private wait(hold: Hold): Promise<boolean> {
    const isOpen = this.isOpen(hold);
    if (isOpen || this.isRefused) return Promise.resolve(isOpen);
    const { answer } = this.waiting.get(hold) ?? this.beginWait(hold);
    this.limitWaitForHooks(hold, answer);
    if (!this.allAnswered && !this.isHeldOnRequest(hold)) {
      this.allAnswered = new Deferred();
      void wait(this.allAnswered.promise, { onSlow: (waited) => this.report(waited), unref: true });
    }
    return answer.promise;
  }

  private beginWait(hold: Hold): Wait {
    const begun: Wait = { hold, answer: new Deferred<boolean>(), place: this.waitsBegun++ };
    this.waiting.set(hold, begun);
    this.blocked.add(begun, nextAwaitedBy(hold));
    return begun;
  }

  private report(waited: number): void {
    const held = this.held.filter((hold) => this.awaitsComponent(hold));
    if (held.length === 0) return;
    const entrances = summarize([...new Set(held.map(({ source }) => source.name))]);
    const cause =
      this.state.stage === 'created' ? '. The app has not called init() or listen() yet' : '';
    urgent.warn(
      `Still holding back the work of ${entrances} after ${showDuration(waited)}, for the start of ${namesOf(held.flatMap((hold) => componentsOf(this.awaitedBy(hold))))}${cause}`,
    );
  }

  private onBootLate(): void {
    const injectsComponent = (hold: Hold): boolean => this.awaitedBy(hold).injected.length > 0;
    this.warnOfMissingBoot(
      [...this.holds].filter((hold) => !injectsComponent(hold)),
      'Its handlers that inject no component',
    );
    this.isBootLate = true;
    this.reconsider();
    const onTime = (): void => {
      this.warnOfMissingBoot([...this.holds].filter(injectsComponent), 'Its handlers');
      this.admitAll();
    };
    this.cancelPatience = startTimer(PATIENCE_FOR_COMPONENTS - BOOT_PATIENCE, onTime, {
      unref: true,
    });
  }

  private warnOfMissingBoot(released: readonly Hold[], who: string): void {
    const missing = released.map((hold) => this.awaitedBy(hold));
    const names = namesOf(missing.flatMap((each) => [...componentsOf(each), ...each.hooks]));
    if (this.isWaived || !names) return;
    urgent.warn(
      `The app takes messages, but has not called init() or listen(), so ${names} never started. ${who} now run all the same. Call app.init() next to startAllMicroservices().`,
    );
  }
}

function componentsOf({ early, components }: Prerequisites): Prerequisite[] {
  return [...early, ...components];
}

/** One prerequisite without which nothing changes for the handlers, if any is known. */
function nextAwaitedBy({ awaited, waitForHooks }: Hold): Prerequisite | undefined {
  const hook = waitForHooks === 'begun' ? awaited?.hooks.at(-1) : undefined;
  return awaited?.early.at(-1) ?? awaited?.components.at(-1) ?? hook;
}

function addPauses(hold: Hold, components: readonly PausedComponent[]): void {
  if (!hold.source.holdsInPause) return;
  for (const component of components) {
    const isInjected = hold.providers.some((provider) => component.isInjectedBy(provider));
    if (isInjected) hold.pausedBy.push(component);
  }
}

function isPaused({ pausedBy }: Hold): boolean {
  while (pausedBy.length > 0 && pausedBy[pausedBy.length - 1].isUp) pausedBy.pop();
  return pausedBy.length > 0;
}

function namesOf(prerequisites: readonly Prerequisite[]): string {
  return summarize([...new Set(prerequisites.filter(({ isUp }) => !isUp).map(({ name }) => name))]);
}
