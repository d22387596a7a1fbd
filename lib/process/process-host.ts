import type { ErrorSource, OwnedApp, ProcessOwner } from '../app/process-owner.js';
import { ProcessSignal } from '../app/process-signals.js';
import { ECHO_TIME } from '../app/signal-watch.js';
import { showError, showStack, textIn } from '../common/error-text.js';
import { LifecycleStartError } from '../common/errors.js';
import { guardOutput, isSilent, logEnding } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import { Ending, type EndRequest } from './ending.js';
import { ExitCallbacks } from './exit-callbacks.js';
import { keepNestFromExiting } from './nest-factory.js';
import { OwnedApps } from './owned-apps.js';
import { type Probes, ProbeServer } from './probe-server.js';
import { resolveProcessSettings, type RunApplicationOptions } from './run-options.js';

/** A loop of crashes must not fill the disk. */
const MOST_LOGGED_CRASHES = 20;

/** Runs `bootstrap`, and turns whatever ends the process into one `Ending`. */
export class ProcessHost implements ProcessOwner {
  private readonly apps = new OwnedApps();
  private readonly listeners = new Map<string, (...args: unknown[]) => void>();
  private readonly probeServer = new ProbeServer(this.probes);
  private callbacks = new ExitCallbacks({});
  private hasReturned = false;
  private crashes = 0;
  private firstInterruptAt?: number;
  private ending?: Ending;
  private loggedByNest?: { readonly error: unknown };

  constructor() {
    guardOutput();
    keepNestFromExiting((error) => {
      if (!this.apps.all.some(({ hasFailedBoot }) => hasFailedBoot)) this.loggedByNest = { error };
    });
    process.on('exit', (code) => this.ending ?? void this.callbacks.callBeforeExit(code));
  }

  /** A hot reload closes the app, and evaluates `main.ts` again in the same process. */
  get mayRunAgain(): boolean {
    return (this.hasReturned || this.apps.hasHadAny) && this.apps.open.length === 0;
  }

  async run(bootstrap: () => unknown, options: RunApplicationOptions): Promise<void> {
    const closing = this.apps.all.map(({ closed }) => closed);
    this.hasReturned = false;
    try {
      const { signals, probes, ...callbacks } = resolveProcessSettings(bootstrap, options);
      this.callbacks = new ExitCallbacks(callbacks);
      this.listen(signals);
      if (probes) await this.probeServer.listen(probes);
    } catch (error) {
      this.callbacks.reportError(error, 'bootstrap');
      return void this.end({ cause: 'failure', outcome: 1, why: showError(error) });
    }
    // The apps of an earlier call still have their ports.
    if (closing.length > 0) await Promise.all(closing);
    if (this.ending) return;
    try {
      await bootstrap();
    } catch (error) {
      return this.onBootFailure(error);
    }
    if (!this.ending) this.onReturn();
  }

  adopt(app: OwnedApp): void {
    this.apps.add(app);
    void app.closed.then(() => this.callbacks.forgetHookErrors());
    if (this.ending) app.beginShutdown(this.ending.request);
  }

  listenTo(signals: readonly string[]): void {
    for (const signal of signals) this.on(signal, () => this.onSignal(signal));
  }

  shutDown(exitCode: number): void {
    this.end({ cause: 'request', outcome: exitCode });
  }

  reportError(error: unknown, source: ErrorSource): void {
    this.callbacks.reportError(error, source);
  }

  /** The probes do not wait for an `afterListen` component, which may need a load balancer to reach the app. */
  private get hasStarted(): boolean {
    return this.hasReturned || this.apps.open.some((app) => app.isStartingAfterListen);
  }

  private get probes(): Probes {
    return {
      '/livez': () => this.crashes === 0 && !this.apps.all.some(({ hasCrashed }) => hasCrashed),
      '/startupz': () => this.hasStarted,
      '/readyz': () => {
        const { open } = this.apps;
        return (
          this.hasStarted && !this.ending && open.length > 0 && open.every(({ isReady }) => isReady)
        );
      },
    };
  }

  private listen(signals: readonly string[]): void {
    this.listenTo(signals);
    // Node turns a rejection into this, unless the app listens for rejections itself.
    this.on('uncaughtException', (error) => this.onCrash(error));
    this.on('beforeExit', () => this.onIdle());
    if (!isUnderPm2()) return;
    this.on('message', (message) => {
      if (message !== 'shutdown') return;
      this.end({ cause: 'signal', outcome: this.hasReturned ? 0 : 'SIGINT' });
    });
  }

  /** For a signal, we come first: another listener may remove itself, or exit, before we have counted it. */
  private on(event: string, listener: (...args: unknown[]) => void): void {
    if (this.listeners.has(event)) return;
    this.listeners.set(event, listener);
    const emitter: NodeJS.EventEmitter = process;
    emitter[event.startsWith('SIG') ? 'prependListener' : 'on'](event, listener);
  }

  private onSignal(signal: string): void {
    // An app without our module may have a shutdown of its own, which ends by raising the signal again.
    const isLeftToOthers =
      this.hasReturned && !this.apps.hasHadAny && process.listenerCount(signal) > 1;
    if (isLeftToOthers) return void process.off(signal, this.listeners.get(signal) as () => void);
    const otherListeners = ProcessSignal.of(signal).otherListeners - 1;
    const ending = this.end({ cause: 'signal', signal, outcome: this.hasReturned ? 0 : signal });
    if (signal === (ending.request.signal ?? signal)) ending.noteOtherListeners(otherListeners);
    if (signal !== 'SIGINT') return;
    this.firstInterruptAt ??= performance.now();

    if (performance.now() - this.firstInterruptAt > ECHO_TIME) ending.onSecondInterrupt();
  }

  private onReturn(): void {
    this.hasReturned = true;
    if (isUnderPm2()) {
      process.send?.('ready', ignore);
      (process.channel as { unref?(): void } | undefined)?.unref?.();
    }
    if (this.apps.hasHadAny) return;
    logEnding(
      'warn',
      'The bootstrap of runApplication() has created no app that imports OrderedLifecycleModule.forRoot(), so there is nothing to shut down, and a signal ends the process as on plain Nest. Import it in the root module, and await the app in bootstrap.',
    );
  }

  private onBootFailure(error: unknown): void {
    const isLoggedByNest = this.loggedByNest !== undefined && this.loggedByNest.error === error;
    const isCommand = this.apps.hasCommand && !isLoggedByNest;
    // A signal makes a boot fail, and aborts a command. Any other error of a command is a real one.
    const isCausedBySignal = !isCommand || textIn(error, 'name') === 'AbortError';
    if (this.ending?.request.cause === 'signal' && isCausedBySignal) return;
    const isStartLogged = error instanceof LifecycleStartError && error.code === 'START_FAILED';
    const isLogged = !isSilent('error') && (isStartLogged || isLoggedByNest);
    const why = `The ${isCommand ? 'command' : 'boot'} has failed: ${showError(error)}`;
    if (!isLogged) logEnding('error', why, showStack(error));
    this.ending?.noteFailure(why);
    const ending = this.end({ cause: 'failure', outcome: 1, why });

    // On plain Nest this is an unhandled rejection, and that is where Sentry listens. Sentry sends
    // in the background, also when onError has called it.
    const hasErrorTracker = process.listenerCount('unhandledRejection') > 0;
    if (hasErrorTracker) ending.lingerForReports();
    if (this.callbacks.hasOnError) return this.reportError(error, 'bootstrap');
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- the app's own error
    if (hasErrorTracker) void Promise.reject(error);
  }

  private onCrash(error: unknown): void {
    if (++this.crashes <= MOST_LOGGED_CRASHES) {
      logEnding('error', `Uncaught exception: ${showError(error)}`, showStack(error));
    }
    this.reportError(error, 'crash');
    const ending = this.end({ cause: 'failure', outcome: 1 });
    if (process.listenerCount('uncaughtException') > 1) ending.lingerForReports();
    ending.noteCrash();
  }

  private onIdle(): void {
    const why =
      'Nothing is left to run, and bootstrap has not returned: it awaits a promise that can never settle';
    this.end(
      this.hasReturned ? { cause: 'idle', outcome: 0 } : { cause: 'failure', outcome: 1, why },
    );
  }

  /** Only the first request counts. */
  private end(request: EndRequest): Ending {
    if (this.ending) return this.ending;
    this.ending = new Ending(request, this.apps, this.callbacks);
    void this.ending.run();
    return this.ending;
  }
}

function isUnderPm2(): boolean {
  return process.env.pm_id !== undefined && process.send !== undefined;
}
