import { methodOf } from '../common/instance-inspection.js';
import type { Batch } from '../entrances/call-counter.js';
import type { Entrance } from '../entrances/entrance.js';

type Callback = (...verdict: unknown[]) => void;

/** The options with which ws and Socket.IO let an app check a client, and how each check refuses one. */
const REFUSALS: Record<string, unknown[]> = {
  verifyClient: [false, 503],
  allowRequest: ['The service is not available.', false],
};

const ACCEPTANCES: Record<string, unknown[]> = { verifyClient: [true], allowRequest: [null, true] };

/** Counts such a check as a handler. While no client may connect, it is refused in place of being run. */
export function countChecks(
  options: Record<string, unknown>,
  entrance: Entrance,
  mayConnect: () => boolean,
): Record<string, unknown> {
  const counted = { ...options };
  for (const [name, refusal] of Object.entries(REFUSALS)) {
    const check = methodOf(options, name);
    if (!check) continue;
    const handler = entrance.handler(name, []);
    // The package ws tells the two forms apart by the number of parameters, which a proxy keeps.
    const takesCallback = name !== 'verifyClient' || check.length === 2;
    counted[name] = new Proxy(check, {
      apply(_, self: unknown, [request, callback]: [unknown, Callback]): unknown {
        if (!mayConnect()) return takesCallback ? callback(...refusal) : false;
        if (!takesCallback) return handler.run(() => check.call(self, request));
        let batch: Batch | undefined = handler.begin();
        const end = (): void => {
          batch?.end();
          batch = undefined;
        };
        const answer: Callback = (...verdict) => {
          end();
          callback(...verdict);
        };
        const fail = (error: unknown): never => {
          end();
          throw error;
        };
        try {
          const result = check.call(self, request, answer);
          return result instanceof Promise ? result.catch(fail) : result;
        } catch (error) {
          return fail(error);
        }
      },
    });
  }
  return counted;
}

/**
 * A gateway's port can stay open during its drain. A client that got in would send its first messages
 * into a socket that is closing, so it is refused before the handshake. Takes the live options of a
 * server, and leaves the app's own check alone, for which `countChecks()` does this.
 */
export function refuseHandshakes(
  options: Record<string, unknown>,
  name: 'verifyClient' | 'allowRequest',
  mustRefuse: () => boolean,
): void {
  if (methodOf(options, name)) return;
  options[name] = (_request: unknown, callback: Callback): void =>
    callback(...(mustRefuse() ? REFUSALS[name] : ACCEPTANCES[name]));
}
