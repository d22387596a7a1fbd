import { hasMethod } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import type { Attach } from './integration.js';

/** Up to version 11 a service of its own has the delay in a field. From 12 on it is in the executor's options. */
interface Sleeper {
  readonly gracefulShutdownTimeoutMs?: unknown;
  readonly options?: { readonly gracefulShutdownTimeoutMs?: unknown };
  beforeApplicationShutdown(signal?: string): unknown;
}

/**
 * Terminus waits for a load balancer in `beforeApplicationShutdown`, when our drain has closed the
 * port. So its delay moves to the beginning of the shutdown.
 */
export const attach: Attach = (executors, { gate, container }) => ({
  beforeHooks(): void {
    const sleepers = executors
      .flatMap(({ host }) =>
        Array.from(host.providers.values(), (each) => container.describe(each)),
      )
      .filter(({ instance }) => hasMethod(instance, 'beforeApplicationShutdown'))
      .filter((each) => executors.includes(each) || delayOf(each.instance as Sleeper) > 0);
    const duration = Math.max(0, ...sleepers.map(({ instance }) => delayOf(instance as Sleeper)));
    if (duration === 0) return;
    gate.takeOverDelay({
      name: "Terminus's gracefulShutdownTimeoutMs",
      duration,
      begin(): void {
        for (const provider of sleepers) {
          const sleeper = provider.instance as Sleeper;
          // Without a signal the executor does not sleep, and makes every check fail from now on.
          if (executors.includes(provider)) void sleeper.beforeApplicationShutdown();
          const restore: () => void = intercept(sleeper, 'beforeApplicationShutdown', () =>
            restore(),
          );
        }
      },
    });
  },
});

function delayOf(sleeper: Sleeper): number {
  return (
    Number(sleeper.options?.gracefulShutdownTimeoutMs ?? sleeper.gracefulShutdownTimeoutMs) || 0
  );
}
