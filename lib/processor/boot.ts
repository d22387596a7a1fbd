import { type Runner } from './runner.js';
import type { StartRun } from '../runner/start-run.js';

/**
 * The boot, from top to bottom. Without `callBootstrapHooks` it is one that someone asked of the
 * processor alone. Whatever fails, what was started is stopped again.
 */
export function boot(
  runner: Runner,
  starts: StartRun,
  callBootstrapHooks?: () => Promise<void>,
): Promise<void> {
  return runner.orRollBack(starts, async () => {
    if (callBootstrapHooks) {
      await starts.run(runner.components.order().bootBelowZero());
      await runner.queue.stepAside(callBootstrapHooks);
    }
    // Planned anew, since the hooks may have registered or loaded components.
    await starts.run(runner.components.order().boot().groups);
  });
}
