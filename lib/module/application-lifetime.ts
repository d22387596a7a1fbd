import type { Server as HttpServer } from 'node:http';
import type { Http2SecureServer, Http2Server } from 'node:http2';
import { ArgumentChecks } from '../common/argument-checks.js';
import { isThenable } from '../common/deferred.js';
import { logger, urgent } from '../common/logger.js';
import { printable, showError, showStack } from '../common/text.js';
import { isHttpServer } from '../intake/http/servers.js';
import type { Intake } from '../intake/intake.js';

/** Lets any provider, in any scope, take part in a shutdown without being a component. */
export class ApplicationLifetime {
  /** @internal */
  constructor(private readonly intake: Intake) {}

  /** Aborts when `preStopDelay` is over, for long polls and the like. Any number may listen. */
  get stopping(): AbortSignal {
    return this.intake.stopping;
  }

  /** Has a shutdown wait for a promise before anything is torn down. A rejection is logged. */
  track(work: PromiseLike<unknown>, name: string = 'tracked work'): void {
    if (!isThenable(work)) {
      throw checksOf('track').mismatch(
        'the work',
        'a promise, such as the result of calling an async function',
        work,
      );
    }
    // Before the name is checked, so that not even a wrong call leaves a rejection unhandled.
    const settled = Promise.resolve(work).catch((error: unknown) =>
      urgent.error(
        `Work in flight failed: ${printable(String(name))}: ${showError(error)}`,
        showStack(error),
      ),
    );
    this.intake.workInFlight.track(checksOf('track').name('the name', name), settled);
  }

  /** Gives an HTTP, HTTPS or HTTP/2 server of your own the delay and the drain. */
  addServer(server: HttpServer | Http2Server | Http2SecureServer): void {
    if (!isHttpServer(server)) {
      throw checksOf('addServer').mismatch(
        'its argument',
        'a server from node:http, node:https or node:http2, such as what listen() of an Express app returns',
        server,
      );
    }
    if (this.intake.stopping.aborted && !this.intake.http.draining) {
      logger.warn(
        'ApplicationLifetime.addServer() was called while the app was stopping, so that server may not be drained. Add it when you create it.',
      );
    }
    this.intake.http.addServer(server);
  }
}

function checksOf(method: string): ArgumentChecks {
  return new ArgumentChecks(`ApplicationLifetime.${method}()`);
}
