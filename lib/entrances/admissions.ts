import { Deferred } from '../common/deferred.js';
import { urgent } from '../common/logger.js';
import { showDuration, summarize } from '../common/text.js';
import { type CancelTimer, startTimer } from '../common/timer.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { AppRun } from '../run/app-run.js';
import { Phases } from '../run/phases.js';
import { wait } from '../run/wait.js';

/** How long after its transports have begun to listen an app is expected to begin its boot. */
const BOOT_PATIENCE = 2000;

/** A component that the boot starts, and that a handler may use. */
export interface Prerequisite {
  readonly name: string;
  readonly isUp: boolean;
}

/** Whether some handlers may run yet. */
export interface Admission {
  readonly isOpen: boolean;
  /** Resolves to false if they never may, because the boot has failed or the app is stopping. */
  wait(): Promise<boolean>;
}

interface Hold {
  readonly source: { readonly name: string; readonly phase: number };
  readonly providers: readonly AppProvider[];
  awaited?: Prerequisite[];
}

/** Holds handlers back until what they may use has started. With nothing to wait for, nothing is held. */
export class Admissions {
  private readonly holds = new Set<Hold>();
  private readonly waiting = new Map<Hold, Deferred<boolean>>();
  private skipsWorkers: boolean;
  /** Set when an app serves without ever having begun its boot. */
  private isWaived = false;
  private opening = 0;
  private cancelPatience?: CancelTimer;
  private allAnswered?: Deferred;

  constructor(
    private readonly run: AppRun,
    skipPhases: ReadonlySet<number>,
    private readonly findPrerequisites: (providers: readonly AppProvider[]) => Prerequisite[],
  ) {
    this.skipsWorkers = skipPhases.has(Phases.WORKERS);
    run.onChange(() => {
      // Hooks may have added components.
      this.holds.forEach((hold) => (hold.awaited = undefined));
      if (run.stage === 'booting') this.isWaived = false;
      this.cancelPatience?.();
      this.reconsider();
    });
  }

  of(source: Hold['source'], providers: readonly AppProvider[]): Admission {
    const hold: Hold = { source, providers };
    const isOpen = (): boolean => this.isOpen(hold);
    this.holds.add(hold);
    return {
      get isOpen(): boolean {
        return isOpen();
      },
      wait: () => this.wait(hold),
    };
  }

  skips(phase: number): boolean {
    return this.skipsWorkers && phase === Phases.WORKERS;
  }

  admitSkipped(): void {
    this.skipsWorkers = false;
    this.reconsider();
  }

  /** An entrance is opening ahead of the boot, which may never come. Call the result once it is open. */
  expectBoot(): () => void {
    this.opening++;
    this.cancelPatience?.();
    return () => {
      if (--this.opening > 0 || this.run.stage !== 'created' || this.isRefused) return;
      this.cancelPatience = startTimer(BOOT_PATIENCE, () => this.waive(), { unref: true });
    };
  }

  reconsider(): void {
    const { isRefused } = this;
    for (const [hold, answer] of this.waiting) {
      if (!isRefused && !this.isOpen(hold)) continue;
      this.waiting.delete(hold);
      answer.resolve(!isRefused);
    }
    if (this.held.length > 0) return;
    this.allAnswered?.resolve();
    this.allAnswered = undefined;
  }

  private get isRefused(): boolean {
    return this.run.stage === 'failed' || this.run.stopping.aborted;
  }

  private get held(): Hold[] {
    return [...this.waiting.keys()].filter(({ source }) => !this.skips(source.phase));
  }

  private isOpen(hold: Hold): boolean {
    if (this.skips(hold.source.phase)) return false;
    return this.run.stage === 'serving' || this.isWaived || this.awaitedBy(hold).length === 0;
  }

  private awaitedBy(hold: Hold): Prerequisite[] {
    try {
      hold.awaited ??= this.findPrerequisites(hold.providers);
    } catch {
      // The boot reports this mistake.
      return [{ name: 'the boot', isUp: false }];
    }
    while (hold.awaited.at(-1)?.isUp) hold.awaited.pop();
    return hold.awaited;
  }

  private wait(hold: Hold): Promise<boolean> {
    const isOpen = this.isOpen(hold);
    if (isOpen || this.isRefused) return Promise.resolve(isOpen);
    const answer = this.waiting.get(hold) ?? new Deferred<boolean>();
    this.waiting.set(hold, answer);
    if (!this.allAnswered && !this.skips(hold.source.phase)) {
      this.allAnswered = new Deferred();
      void wait(this.allAnswered.promise, { onSlow: (waited) => this.report(waited), unref: true });
    }
    return answer.promise;
  }

  private report(waited: number): void {
    const { held } = this;
    const entrances = summarize([...new Set(held.map(({ source }) => source.name))]);
    urgent.warn(
      `Still holding back the work of ${entrances} after ${showDuration(waited)}, for the start of ${this.namesAwaitedBy(held)}`,
    );
  }

  private waive(): void {
    const names = this.isWaived ? '' : this.namesAwaitedBy([...this.holds]);
    if (names) {
      urgent.warn(
        `The app takes messages, but has not called init() or listen(), so ${names} never started. Its handlers now run all the same. Call app.init() next to startAllMicroservices().`,
      );
    }
    this.isWaived = true;
    this.reconsider();
  }

  private namesAwaitedBy(holds: readonly Hold[]): string {
    const awaited = holds.flatMap((hold) => this.awaitedBy(hold)).filter(({ isUp }) => !isUp);
    return summarize([...new Set(awaited.map(({ name }) => name))]);
  }
}
