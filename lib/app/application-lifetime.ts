import type { Server as HttpServer } from 'node:http';
import type { Http2SecureServer, Http2Server } from 'node:http2';
import { ArgumentChecks } from '../common/argument-checks.js';
import { showError, showStack } from '../common/error-text.js';
import { serviceInProviders } from '../common/errors.js';
import { logger, urgent } from '../common/logger.js';
import { isThenable } from '../common/promises.js';
import { printable } from '../common/text.js';
import { isHttpServer } from '../http/servers.js';
import type { AppBase } from './app.js';

/** Lets any provider, in any scope, take part in a shutdown without being a component. */
export class ApplicationLifetime {
  /** @internal */
  constructor(
    private readonly app: AppBase,
    private readonly closeWithoutExit: () => void,
  ) {
    if (!app) throw serviceInProviders('ApplicationLifetime');
  }

  /**
   * Aborts when the app stops serving, which is after `preStopDelay`. Use it to end long polls. It
   * takes any number of listeners.
   */
  get stopping(): AbortSignal {
    return this.app.state.stopping;
  }

  /**
   * Makes a shutdown wait for a promise that nobody awaits, such as work that goes on after the
   * response. A rejection is logged under `name`.
   *
   * @example
   * ```ts
   * lifetime.track(sendMail(), 'welcome mail');
   * ```
   */
  track(work: PromiseLike<unknown>, name: string = 'tracked work'): void {
    if (!isThenable(work)) {
      throw checksOf('track').mismatch(
        'the work',
        'a promise, such as the result of calling an async function',
        work,
      );
    }
    // The handler is attached before the name is checked, so that not even a wrong call leaves a rejection
    // unhandled.
    const settled = Promise.resolve(work).catch((error: unknown) => {
      urgent.error(
        `Work in flight failed: ${printable(String(name))}: ${showError(error)}`,
        showStack(error),
      );
      this.app.state.reportError(error, 'background');
    });
    this.app.workInFlight.track(checksOf('track').name('the name', name), settled);
  }

  /**
   * Shuts the app down. It returns at once, so a handler can call it and still answer. With
   * `runApplication()` the process then ends with the code. Without, it sets `process.exitCode` if given one.
   *
   * @example
   * ```ts
   * lifetime.shutdown(2);
   * ```
   */
  shutdown(exitCode?: number): void {
    if (
      exitCode !== undefined &&
      !(Number.isInteger(exitCode) && exitCode >= 0 && exitCode <= 255)
    ) {
      throw checksOf('shutdown').mismatch(
        'the exit code',
        'a whole number from 0 to 255',
        exitCode,
      );
    }
    const { owner } = this.app.state;
    if (owner) return owner.shutDown(exitCode ?? 0);
    if (exitCode !== undefined) process.exitCode = exitCode;
    this.closeWithoutExit();
  }

  /**
   * Drains an HTTP, HTTPS or HTTP/2 server of your own like the app's server. Call it before the
   * server listens.
   *
   * @example
   * ```ts
   * lifetime.addServer(createServer());
   * ```
   */
  addServer(server: HttpServer | Http2Server | Http2SecureServer): void {
    if (!isHttpServer(server)) {
      throw checksOf('addServer').mismatch(
        'its argument',
        'a server from node:http, node:https or node:http2, such as what listen() of an Express app returns',
        server,
      );
    }
    if (this.app.state.stopping.aborted && !this.app.tracker.discouragesKeepAlive) {
      logger.warn(
        'ApplicationLifetime.addServer() was called while the app was stopping, so that server may not be drained. Add it when you create it.',
      );
    }
    this.app.tracker.watch(server);
  }
}

function checksOf(method: string): ArgumentChecks {
  return new ArgumentChecks(`ApplicationLifetime.${method}()`);
}
