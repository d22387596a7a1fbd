import { methodOf } from '../common/instance-inspection.js';
import type { Runs } from '../entrances/runs.js';

type Callback = (...verdict: unknown[]) => void;

/** The options with which ws and Socket.IO let an app check a client, and how each check refuses one. */
const REFUSALS: Record<string, unknown[]> = {
  verifyClient: [false, 503],
  allowRequest: ['The service is not available.', false],
};

/** Counts such a check as a handler. While no client may connect, it is refused in place of being run. */
export function countChecks(
  options: Record<string, unknown>,
  runs: Runs,
  mayConnect: () => boolean,
): Record<string, unknown> {
  const counted = { ...options };
  for (const [name, refusal] of Object.entries(REFUSALS)) {
    const check = methodOf(options, name);
    if (!check) continue;
    // The package ws tells the two forms apart by the number of parameters, which a proxy keeps.
    const takesCallback = name !== 'verifyClient' || check.length === 2;
    counted[name] = new Proxy(check, {
      apply(_, self: unknown, [request, callback]: [unknown, Callback]): unknown {
        if (!mayConnect()) return takesCallback ? callback(...refusal) : false;
        if (!takesCallback) return runs.count(name, () => check.call(self, request));
        const run = runs.begin(name);
        const answer: Callback = (...verdict) => {
          runs.end(run);
          callback(...verdict);
        };
        const fail = (error: unknown): never => {
          runs.end(run);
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
