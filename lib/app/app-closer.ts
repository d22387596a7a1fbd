import { logEnding, urgent } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import { showDuration, showError, showStack, summarize } from '../common/text.js';
import { type Limit, wait } from '../common/wait.js';
import type { Operations } from '../lifecycle/operations.js';
import { type AppContext, closeContext, forgetBoot } from '../nest/app-contexts.js';
import { patch } from '../nest/patches.js';
import type { EndRequest, OwnedApp } from './process-owner.js';
import type { App } from './providers.js';
import { pauseTimeline } from './timeline-recorder.js';

/**
 * Extra milliseconds after the deadline, in which the remaining stops and the last hooks are still
 * called.
 */
const LAST_CALL = 400;

/** Closes one app from outside, for `runApplication()` and `ApplicationLifetime#shutdown()`. */
export class AppCloser implements OwnedApp {
  /** The one whose close ends the app. An app that Nest has not finished building has none. */
  context?: AppContext;
  private closing?: Promise<void>;
  private ended?: Promise<void>;

  constructor(
    private readonly app: App,
    private readonly operations: Operations | undefined,
    private readonly beginShutdown: () => void,
  ) {}

  get isReady(): boolean {
    return this.app.processor.isRunning();
  }

  get hasCrashed(): boolean {
    return this.operations?.components.known.some(({ hasCrashed }) => hasCrashed) === true;
  }

  get isClosing(): boolean {
    return this.app.run.shutdown.endsApp;
  }

  get hasFailedBoot(): boolean {
    return this.app.run.stage === 'failed';
  }

  get losses(): string[] {
    return [...this.app.run.shutdown.losses.values()];
  }

  get timeLeft(): number {
    const { deadline, timeLeft } = this.app.run.shutdown;
    return deadline.aborted ? 0 : timeLeft;
  }

  beginEnding({ signal, skipsDelay = false }: EndRequest): void {
    const { run } = this.app;
    Object.assign(run.shutdown, {
      abandonsBoot: true,
      skipsDelay,
      signal: run.shutdown.signal ?? signal,
    });
    // SIGINT is noted only afterwards, or the watch for a second Ctrl-C would count this one twice.
    if (signal !== 'SIGINT') run.signal ??= signal;
    if (this.context && !this.isClosing) this.beginShutdown();
    run.signal ??= signal;
  }

  async close(): Promise<void> {
    const { context, app } = this;
    if (!context) return pauseTimeline(app);
    forgetBoot(context);
    closeContext(context, app.run.shutdown.signal).catch(ignore);
    await this.ended;
  }

  /**
   * `ApplicationLifetime#shutdown()` without `runApplication()`: closes the app, and leaves the
   * process to end by itself.
   */
  async closeSoon(): Promise<void> {
    const { run, explorer } = this.app;
    await explorer.built;
    if (this.isClosing || this.closing || !this.context) return;
    run.shutdown.abandonsBoot = run.stage !== 'serving' && 'listen' in this.context;
    this.closing = closeContext(this.context);
    await this.closing.catch((error: unknown) =>
      urgent.error(`The app failed to close: ${showError(error)}`, showStack(error)),
    );
    this.closing = undefined;
  }

  /** With an owner each hook runs once, whoever else calls `close()`, and the deadline holds for all. */
  aroundClose(context: AppContext, close: () => Promise<void>): Promise<void> {
    if (!this.app.run.owner || context !== this.context) return close();
    if (!this.closing) this.ended = this.awaitClose((this.closing = close()));
    return this.closing;
  }

  /** Names a slow `dispose()`. Nest closes its servers and transports there, with no timeout and no log. */
  async watchDisposal(dispose: () => Promise<void>): Promise<void> {
    const { run, gate } = this.app;
    const { shutdown } = run;
    const report = (situation: string): void => {
      const names = gate.entrances
        .filter(({ source }) => source.isClosing)
        .map(({ source }) => source.name);
      urgent.warn(
        `${situation} for its own dispose() to close ${summarize(names) || 'the servers and clients'}`,
      );
    };
    const limit: Limit = {
      unref: true,
      onSlow: (waited) => report(`Nest is still waiting after ${showDuration(waited)}`),
      onStuck: () => shutdown.expire('nothing was left to run'),
    };
    shutdown.runClock();
    const disposed = dispose();
    try {
      if (await wait(disposed, { ...limit, signal: shutdown.deadline })) return;
      // A dispose() that began after the deadline gets a moment before it is reported as hanging.
      if (await wait(disposed, { timeout: LAST_CALL / 2 })) return;
      report(`${String(shutdown.deadline.reason)} while Nest waited`);
      await wait(disposed, limit);
    } finally {
      if (run.stage === 'closed') shutdown.stopClock();
    }
  }

  watchNextDisposal(context: AppContext): void {
    const restore = patch(context, 'dispose', (dispose) => {
      restore?.();
      return this.watchDisposal(dispose);
    });
  }

  private async awaitClose(closing: Promise<void>): Promise<void> {
    const { shutdown, owner } = this.app.run;
    const settled = closing.catch((error: unknown) => {
      // Nest 10 and 11 leave the error of a hook to whoever has closed the app.
      if (shutdown.abandonsBoot) {
        logEnding('error', `The app failed to close: ${showError(error)}`, showStack(error));
      }
      if (shutdown.losses.size === 0) {
        shutdown.losses.set('close', `close() threw: ${showError(error)}`);
      }
    });
    if (
      await wait(settled, {
        signal: shutdown.deadline,
        onStuck: () => shutdown.expire('nothing was left to run'),
      })
    ) {
      return;
    }
    if (await wait(settled, { timeout: LAST_CALL })) return;
    shutdown.losses.set(
      'deadline',
      `${String(shutdown.deadline.reason)} before the app had closed`,
    );
    pauseTimeline(this.app);
    owner?.shutDown(1);
  }
}
