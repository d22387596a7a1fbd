import type { AppProvider } from '../nest/app-provider.js';
import type { AppRun } from '../run/app-run.js';
import { Admissions, type Prerequisite } from './admissions.js';
import { Entrance, type Source } from './entrance.js';
import { WorkInFlight } from './work-in-flight.js';

/** What the gate asks the processor. */
export interface GateKeeper {
  prerequisitesOf(providers: readonly AppProvider[]): Prerequisite[];
  timeoutOf(phase: number): number;
}

/** All the ways in of one app. */
export class Gate {
  readonly workInFlight: WorkInFlight = new WorkInFlight();
  readonly admissions: Admissions;
  /** A test that has replaced the processor has no components to wait for. */
  keeper: GateKeeper = { prerequisitesOf: () => [], timeoutOf: () => Infinity };
  private readonly added: Entrance[] = [];

  constructor(
    readonly run: AppRun,
    skipPhases: ReadonlySet<number>,
  ) {
    this.admissions = new Admissions(run, skipPhases, (providers) =>
      this.keeper.prerequisitesOf(providers),
    );
  }

  get entrances(): Entrance[] {
    return this.added.filter(({ source }) => source.isUsed !== false);
  }

  add(source: Source): Entrance {
    const entrance = new Entrance(source, this.run, this.admissions, (phase) =>
      this.keeper.timeoutOf(phase),
    );
    this.added.push(entrance);
    return entrance;
  }

  /** Returns whether a load balancer may be sending work to any entrance. */
  shed(): boolean {
    const reachable = this.entrances.filter(({ source }) => source.hasPort);
    reachable.forEach(({ source }) => source.shed?.());
    return reachable.length > 0;
  }

  /** Components are about to start, perhaps after a shutdown that has not ended the app. */
  reopen(): void {
    this.run.reopen();
    this.workInFlight.isOver = false;
  }
}
