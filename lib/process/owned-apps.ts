import type { ShutdownRequest } from '../app/app-state.js';
import type { OwnedApp } from '../app/process-owner.js';

/** The apps of a process, in the order of their creation. One that has closed is forgotten, unless the process is ending. */
export class OwnedApps {
  private readonly apps = new Set<OwnedApp>();
  private isEnding = false;
  private adopted = 0;
  private newest?: Pick<OwnedApp, 'isCommand'>;
  /** A command closes its app before the process ends, and the exit code still has to show what that has lost. */
  private lastClosed?: OwnedApp;

  get all(): OwnedApp[] {
    return [...this.apps];
  }

  get open(): OwnedApp[] {
    return this.all.filter(({ isClosing }) => !isClosing);
  }

  get hasHadAny(): boolean {
    return this.adopted > 0;
  }

  /** Only the newest app counts, because an earlier context may just have loaded the configuration. */
  get hasCommand(): boolean {
    return this.newest?.isCommand ?? false;
  }

  get losses(): string[] {
    return [...this.apps, ...(this.lastClosed ? [this.lastClosed] : [])].flatMap(
      ({ losses }) => losses,
    );
  }

  /** Until the first of their deadlines. */
  get timeLeft(): number {
    return this.all.reduce((least, { timeLeft }) => Math.min(least, timeLeft), Infinity);
  }

  add(app: OwnedApp): void {
    this.apps.add(app);
    this.adopted++;
    this.newest = app;
    this.lastClosed = undefined;
    void app.closed.then(() => {
      if (this.isEnding) return;
      this.apps.delete(app);
      if (this.newest === app) this.newest = { isCommand: app.isCommand };
      if (this.apps.size === 0) this.lastClosed = app;
    });
  }

  beginShutdown(request: ShutdownRequest): void {
    this.isEnding = true;
    // The process has lived on after that close, until somebody ended it.
    if (request.cause === 'signal') this.lastClosed = undefined;
    this.apps.forEach((app) => app.beginShutdown(request));
  }
}
