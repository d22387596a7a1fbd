import { NestFactory } from '@nestjs/core';
import type { ShutdownRequest } from '../app/app-state.js';
import { closeApps } from '../app/close-apps.js';
import type { OwnedApp, ProcessOwner } from '../app/process-owner.js';
import { LifecycleStartError } from '../common/errors.js';
import { methodOf } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import { guardOutput, isSilent, logEnding } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import { showError, showStack, summarize } from '../common/text.js';
import { nextTurn } from '../common/timers.js';
import { endWithCode, endWithSignal } from './exit.js';
import { type Probes, serveProbes } from './probe-server.js';
import { resolveProcessSettings, type RunApplicationOptions } from './run-application.js';

/** Why a process ends, and how it is to end if nothing is lost on the way. */
interface Ending extends ShutdownRequest {
  /** A signal is raised again. `undefined` stands for `process.exitCode`. */
  readonly outcome: number | string | undefined;
  readonly why?: string;
}

/** Runs `bootstrap`, and turns whatever ends the process into one shutdown of its apps and one exit. */
export class ProcessHost implements ProcessOwner {
  private readonly apps: OwnedApp[] = [];
  private readonly listeners = new Map<string, (...args: unknown[]) => void>();
  private hasReturned = false;
  private hasCrashed = false;
  private ending?: Ending;
  private loggedByNest?: { readonly error: unknown };

  async run(bootstrap: () => unknown, options: RunApplicationOptions): Promise<void> {
    guardOutput();
    try {
      const { signals, probes } = resolveProcessSettings(bootstrap, options);
      this.listen(signals);
      if (probes) await serveProbes(probes, this.probes);
    } catch (error) {
      return this.end({ cause: 'failure', outcome: 1, why: showError(error) });
    }
    if (this.ending) return;

    keepNestFromExiting((error) => {
      if (!this.apps.some(({ hasFailedBoot }) => hasFailedBoot)) this.loggedByNest = { error };
    });
    try {
      await bootstrap();
    } catch (error) {
      return this.onBootFailure(error);
    }
    if (!this.ending) this.onReturn();
  }

  adopt(app: OwnedApp): void {
    this.apps.push(app);
    if (this.ending) app.beginShutdown(this.ending);
  }

  listenTo(signals: readonly string[]): void {
    for (const signal of signals) this.on(signal, () => this.onSignal(signal));
  }

  shutDown(exitCode: number): void {
    this.end({ cause: 'request', outcome: exitCode });
  }

  private get probes(): Probes {
    const open = (): OwnedApp[] => this.apps.filter(({ isClosing }) => !isClosing);
    return {
      '/livez': () => !this.hasCrashed && !this.apps.some(({ hasCrashed }) => hasCrashed),
      '/startupz': () => this.hasReturned,
      '/readyz': () =>
        this.hasReturned &&
        !this.ending &&
        open().length > 0 &&
        open().every(({ isReady }) => isReady),
    };
  }

  private listen(signals: readonly string[]): void {
    this.listenTo(signals);
    // Node turns a rejection into this, unless the app listens for rejections itself.
    this.on('uncaughtException', (error) => this.onCrash(error));
    this.on('beforeExit', () => this.onIdle());
    if (!isUnderPm2()) return;
    this.on('message', (message) => {
      if (message === 'shutdown')
        this.end({ cause: 'signal', outcome: this.hasReturned ? 0 : 'SIGINT' });
    });
  }

  private on(event: string, listener: (...args: unknown[]) => void): void {
    if (this.listeners.has(event)) return;
    this.listeners.set(event, listener);
    process.on(event, listener);
  }

  private onSignal(signal: string): void {
    // An app without our module may have a shutdown of its own, which ends by raising the signal again.
    const isLeftToOthers =
      this.hasReturned && this.apps.length === 0 && process.listenerCount(signal) > 1;
    if (isLeftToOthers) process.off(signal, this.listeners.get(signal) as () => void);
    else this.end({ cause: 'signal', signal, outcome: this.hasReturned ? 0 : signal });
  }

  private onReturn(): void {
    this.hasReturned = true;
    if (isUnderPm2()) {
      process.send?.('ready', ignore);
      (process.channel as { unref?(): void } | undefined)?.unref?.();
    }
    if (this.apps.length > 0) return;
    logEnding(
      'warn',
      'The bootstrap of runApplication() has created no app that imports OrderedLifecycleModule.forRoot(), so there is nothing to shut down, and a signal ends the process as on plain Nest. Import it in the root module, and await the app in bootstrap.',
    );
  }

  private onBootFailure(error: unknown): void {
    // The shutdown may well have pulled the app from under it.
    if (this.ending) return;
    const isStartLogged = error instanceof LifecycleStartError && error.code === 'START_FAILED';
    const isLogged =
      !isSilent('error') &&
      (isStartLogged || (this.loggedByNest !== undefined && this.loggedByNest.error === error));
    if (!isLogged) logEnding('error', `The boot has failed: ${showError(error)}`, showStack(error));
    this.end({ cause: 'failure', outcome: 1, why: `The boot has failed: ${showError(error)}` });
  }

  private onCrash(error: unknown): void {
    logEnding('error', `Uncaught exception: ${showError(error)}`, showStack(error));
    this.hasCrashed = true;
    this.end({ cause: 'failure', outcome: 1 });
  }

  private onIdle(): void {
    if (this.hasReturned) return this.end({ cause: 'idle', outcome: undefined });
    const why =
      'Nothing is left to run, and bootstrap has not returned: it awaits a promise that can never settle';
    this.end({ cause: 'failure', outcome: 1, why });
  }

  /** Only the first ending counts. */
  private end(ending: Ending): void {
    if (this.ending) return;
    this.ending = ending;
    this.apps.forEach((app) => app.beginShutdown(ending));
    void this.closeAndExit(ending);
  }

  private async closeAndExit({ outcome, why, signal }: Ending): Promise<void> {
    // A handler that has asked for this goes on first, and Node sees that there is more to run.
    await nextTurn();
    await closeApps(this.apps);

    const timeLeft = Math.min(DEFAULT_TIME, ...this.apps.map((app) => app.timeLeft));
    const losses = [
      ...(this.hasCrashed ? ['there was an uncaught exception'] : []),
      ...this.apps.flatMap((app) => app.losses),
    ];
    const reasons = [...(why ? [why] : []), ...(losses.length > 0 ? [summarize(losses)] : [])].join(
      '. Also, ',
    );
    // Without an app, nothing can have been drained.
    const raised =
      typeof outcome === 'string' ? outcome : this.apps.length === 0 ? signal : undefined;
    if (raised) {
      if (reasons) logEnding('error', `Ending by ${raised}: ${reasons}`);
      return endWithSignal(raised, timeLeft);
    }
    const code = Number(outcome ?? process.exitCode ?? 0) || (reasons ? 1 : 0);
    endWithCode({ code, timeLeft, why: reasons && `Exiting with code ${code}: ${reasons}` });
  }
}

/** The longest that the last lines are waited for, where no deadline says. */
const DEFAULT_TIME = 10_000;

function isUnderPm2(): boolean {
  return process.env.pm_id !== undefined && process.send !== undefined;
}

type Create = (...args: unknown[]) => Promise<unknown>;

/**
 * By default Nest ends the process when it cannot build an app, or when a method of the app throws.
 * This gives every app `abortOnError: false`. Nest logs such an error itself, and `onError` gets it.
 */
export function keepNestFromExiting(onError: (error: unknown) => void): void {
  const factory = NestFactory as unknown as Record<
    'create' | 'createMicroservice' | 'createApplicationContext',
    Create
  >;
  for (const name of ['create', 'createMicroservice', 'createApplicationContext'] as const) {
    intercept(factory, name, (create, given) => {
      const args = [...given];
      // Nest tells an HTTP adapter from the options by this method.
      const place = name === 'create' && methodOf(args[1], 'patch') ? 2 : 1;
      args[place] = { ...(args[place] as object | undefined), abortOnError: false };
      return create(...args).catch((error: unknown) => {
        onError(error);
        throw error;
      });
    });
  }
}
