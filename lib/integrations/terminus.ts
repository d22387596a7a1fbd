import { hasMethod } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import type { Attach } from './integration.js';

/** Version 10 has the delay in a field, and later ones in their options. */
interface Sleeper {
  readonly gracefulShutdownTimeoutMs?: unknown;
  readonly options?: { readonly gracefulShutdownTimeoutMs?: unknown };
  beforeApplicationShutdown(signal?: string): unknown;
}

/**
 * Terminus waits for a load balancer in `beforeApplicationShutdown`, when our drain has closed the
 * port. So its delay moves to the beginning of the shutdown.
 */
export const attach: Attach = (providers, { gate }) => ({
  beforeHooks(): void {
    const sleepers = providers.filter(({ instance }) =>
      hasMethod(instance, 'beforeApplicationShutdown'),
    );
    const duration = Math.max(0, ...sleepers.map(({ instance }) => delayOf(instance as Sleeper)));
    if (duration === 0) return;
    gate.takeOverDelay({
      name: "Terminus's gracefulShutdownTimeoutMs",
      duration,
      begin(): void {
        for (const { name, instance } of sleepers) {
          const sleeper = instance as Sleeper;
          // Without a signal it does not sleep, and makes every check fail from now on.
          if (name === 'HealthCheckExecutor') void sleeper.beforeApplicationShutdown();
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
