import { Deferred } from '../common/promises.js';
import type { ShutdownRequest } from './app-state.js';

/** What a signal or `runApplication()` needs in order to close an app. */
export interface ClosableApp {
  /** Begins the app's shutdown: its boot is abandoned, readiness goes down, and its deadline runs. */
  beginShutdown(request: ShutdownRequest): void;
  /** Runs the app's delay and drains in step with the other apps, and returns before Nest's hooks begin. */
  drain(meetOthers: () => Promise<void>): Promise<void>;
  /** Runs the rest of the shutdown with Nest's hooks. It never rejects, and resolves soon after the deadline at the latest. */
  close(): Promise<void>;
}

/**
 * Takes apps whose shutdown has begun, in the order of their creation. They drain together, since a
 * request to one may use another, and are then torn down in reverse.
 */
export async function closeApps(apps: readonly ClosableApp[]): Promise<void> {
  if (apps.length > 1) {
    const meeting = new Meeting(apps.length);
    await Promise.all(
      apps.map((app) => app.drain(() => meeting.arrive()).finally(() => meeting.leave())),
    );
  }
  for (const app of [...apps].reverse()) await app.close();
}

/**
 * A barrier: each app waits here until all apps that are still draining have arrived. It can be used
 * again.
 */
class Meeting {
  private waiting = 0;
  private allHere = new Deferred();

  constructor(private expected: number) {}

  arrive(): Promise<void> {
    const { promise } = this.allHere;
    this.waiting++;
    this.openIfComplete();
    return promise;
  }

  leave(): void {
    this.expected--;
    this.openIfComplete();
  }

  private openIfComplete(): void {
    if (this.waiting < this.expected) return;
    this.allHere.resolve();
    this.allHere = new Deferred();
    this.waiting = 0;
  }
}
