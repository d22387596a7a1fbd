import { Deferred } from '../common/deferred.js';
import { urgent } from '../common/logger.js';
import { showDuration, summarize } from '../common/text.js';
import { type CancelTimer, reportProgress, startTimer } from '../common/timer.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Entrance } from './entrance.js';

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
  readonly entrance: Entrance;
  readonly providers: readonly AppProvider[];
  awaited?: Prerequisite[];
}

/** Holds handlers back until what they may use has started. With nothing to wait for, nothing is held. */
export class Admissions {
  private stage: 'unbooted' | 'booting' | 'booted' | 'failed' = 'unbooted';
  private readonly holds = new Set<Hold>();
  private readonly waiting = new Map<Hold, Deferred<boolean>>();
  private findPrerequisites: (providers: readonly AppProvider[]) => Prerequisite[] = () => [];
  private opening = 0;
  private cancelPatience?: CancelTimer;
  private stopReports?: CancelTimer;

  constructor(private skippedPhase?: number) {}

  connect(findPrerequisites: (providers: readonly AppProvider[]) => Prerequisite[]): void {
    this.findPrerequisites = findPrerequisites;
  }

  of(entrance: Entrance, providers: readonly AppProvider[]): Admission {
    const hold: Hold = { entrance, providers };
    const isOpen = (): boolean => this.isOpen(hold);
    this.holds.add(hold);
    return {
      get isOpen(): boolean {
        return isOpen();
      },
      wait: () => this.wait(hold),
    };
  }

  isSkipped({ phase }: Entrance): boolean {
    return phase === this.skippedPhase;
  }

  /** An entrance is opening ahead of the boot, which may never come. Call the result once it is open. */
  expectBoot(): () => void {
    this.opening++;
    this.cancelPatience?.();
    return () => {
      if (--this.opening > 0 || this.stage !== 'unbooted') return;
      this.cancelPatience = startTimer(BOOT_PATIENCE, () => this.serveUnbooted(), { unref: true });
    };
  }

  /** Again whenever hooks may have added components. */
  planBoot(): void {
    this.holds.forEach((hold) => (hold.awaited = undefined));
    this.enter('booting');
  }

  finishBoot(): void {
    this.enter('booted');
  }

  admitSkipped(): void {
    this.skippedPhase = undefined;
    this.reconsider();
  }

  refuseWaiting(): void {
    this.waiting.forEach((_, hold) => this.answer(hold, false));
    if (this.stage !== 'booted') this.enter('failed');
  }

  reconsider(): void {
    for (const hold of this.waiting.keys()) if (this.isOpen(hold)) this.answer(hold, true);
  }

  private enter(stage: Admissions['stage']): void {
    this.stage = stage;
    this.cancelPatience?.();
    this.reconsider();
  }

  private isOpen(hold: Hold): boolean {
    if (this.isSkipped(hold.entrance)) return false;
    return this.stage === 'booted' || this.awaitedBy(hold).length === 0;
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
    if (isOpen || this.stage === 'failed') return Promise.resolve(isOpen);
    const answer = this.waiting.get(hold) ?? new Deferred<boolean>();
    this.waiting.set(hold, answer);
    if (!this.isSkipped(hold.entrance)) {
      this.stopReports ??= reportProgress((waited) => this.report(waited), { unref: true });
    }
    return answer.promise;
  }

  private answer(hold: Hold, isAdmitted: boolean): void {
    this.waiting.get(hold)?.resolve(isAdmitted);
    this.waiting.delete(hold);
    if (this.held.length > 0) return;
    this.stopReports?.();
    this.stopReports = undefined;
  }

  private get held(): Hold[] {
    return [...this.waiting.keys()].filter(({ entrance }) => !this.isSkipped(entrance));
  }

  private report(waited: number): void {
    const { held } = this;
    const entrances = summarize([...new Set(held.map(({ entrance }) => entrance.name))]);
    urgent.warn(
      `Still holding back the work of ${entrances} after ${showDuration(waited)}, for the start of ${this.namesAwaitedBy(held)}`,
    );
  }

  private serveUnbooted(): void {
    const names = this.namesAwaitedBy([...this.holds]);
    if (names) {
      urgent.warn(
        `The app takes messages, but has not called init() or listen(), so ${names} never started. Its handlers now run all the same. Call app.init() next to startAllMicroservices().`,
      );
    }
    this.enter('booted');
  }

  private namesAwaitedBy(holds: readonly Hold[]): string {
    const awaited = holds.flatMap((hold) => this.awaitedBy(hold)).filter(({ isUp }) => !isUp);
    return summarize([...new Set(awaited.map(({ name }) => name))]);
  }
}
