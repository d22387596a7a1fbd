import { showError, showStack } from '../common/error-text.js';
import { logEnding, urgent } from '../common/logger.js';
import { Deferred, ignore } from '../common/promises.js';
import { wait } from '../common/wait.js';
import { closeContext, forgetBoot } from '../nest/app-contexts.js';
import type { ShutdownRequest } from './app-state.js';
import type { App } from './app.js';
import { TIME_AFTER_DEADLINE } from './deadline.js';
import type { OwnedApp } from './process-owner.js';
import { pauseTimeline } from './timeline-recorder.js';

/** Closes one app from outside, for a signal, `runApplication()` and `ApplicationLifetime#shutdown()`. */
export class AppCloser implements OwnedApp {
  private closing?: Promise<void>;
  private readonly ended = new Deferred();

  constructor(private readonly app: App) {}

  get isReady(): boolean {
    return this.app.processor.isRunning();
  }

  get isStartingAfterListen(): boolean {
    return this.app.afterListen.isStarting;
  }

  get hasCrashed(): boolean {
    return this.app.components.known.some(({ hasCrashed }) => hasCrashed);
  }

  get isClosing(): boolean {
    return this.app.state.isClosing || this.closing !== undefined;
  }

  get isClosed(): boolean {
    return this.app.state.stage === 'closed';
  }

  get hasFailedBoot(): boolean {
    return this.app.state.stage === 'failed';
  }

  get isCommand(): boolean {
    const { hooks, state } = this.app;
    return state.hasBooted && hooks.context !== undefined && !('listen' in hooks.context);
  }

  get hasDeadline(): boolean {
    return this.app.state.deadline.isSet;
  }

  get closed(): Promise<void> {
    return this.ended.promise;
  }

  get losses(): string[] {
    return this.app.gate.record.losses;
  }

  get timeLeft(): number {
    return this.app.state.deadline.timeLeft;
  }

  beginShutdown(request: ShutdownRequest): void {
    const { hooks, state, isSwitchedOff } = this.app;
    if (hooks.context && !isSwitchedOff) hooks.beginClose(request);
    else state.requestShutdown(request);
  }

  async drain(meetOthers: () => Promise<void>): Promise<void> {
    const { hooks, shutdown, state, isSwitchedOff } = this.app;
    if (!hooks.context || isSwitchedOff) return;
    shutdown.drainWith(meetOthers);
    await wait(hooks.runShutdownUpTo('onModuleDestroy'), { signal: state.deadline.signal });
  }

  async close(): Promise<void> {
    const { hooks, state } = this.app;
    if (!hooks.context) return pauseTimeline(this.app);
    forgetBoot(hooks.context);
    closeContext(hooks.context, state.processSignal).catch(ignore);
    if (this.closing) await this.closed;
  }

  /** `ApplicationLifetime#shutdown()` without `runApplication()`. The process is left to end by itself. */
  async closeWithoutExit(): Promise<void> {
    const { state, hooks } = this.app;
    if (state.isClosing || this.closing || !hooks.context) return;
    if (state.stage !== 'serving' && 'listen' in hooks.context) state.abandonBoot();
    this.closing = closeContext(hooks.context);
    await this.closing.catch((error: unknown) =>
      urgent.error(`The app failed to close: ${showError(error)}`, showStack(error)),
    );
    this.closing = undefined;
  }

  /**
   * If the library ends the process, all calls of `close()` share one shutdown. So each hook runs once,
   * and the deadline holds for every caller.
   */
  closeOnce(close: () => Promise<void>): Promise<void> {
    const { owner, endsProcess } = this.app.state;
    if (!owner && !endsProcess) return close();
    if (!this.closing) void this.awaitClose((this.closing = close())).then(this.ended.resolve);
    return this.closing;
  }

  private async awaitClose(closing: Promise<void>): Promise<void> {
    const { state, gate } = this.app;
    const { deadline } = state;
    const { record } = gate;
    const settled = closing.catch((error: unknown) => {
      // Nest 10 and 11 leave the error of a hook to whoever has closed the app.
      if (state.endsProcess) {
        logEnding('error', `The app failed to close: ${showError(error)}`, showStack(error));
        state.reportError(error, 'hook');
      }
      if (record.losses.length === 0) record.noteFailure(`close() threw: ${showError(error)}`);
    });
    const onStuck = (): void => deadline.expire('nothing was left to run');
    if (await wait(settled, { signal: deadline.signal, onStuck })) return;
    if (await wait(settled, { timeout: TIME_AFTER_DEADLINE })) return;
    record.noteFailure(`${String(deadline.signal.reason)} before the app had closed`);
    pauseTimeline(this.app);
    state.owner?.shutDown(1);
  }
}
