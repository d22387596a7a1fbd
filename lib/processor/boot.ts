import { Phases } from '../plan/phases.js';
import type { StartRun } from '../runner/start-run.js';
import type { Runner } from './runner.js';

/** The app's boot, from top to bottom. Whatever fails, nothing is left running. */
export async function boot(
  runner: Runner,
  starts: StartRun,
  callBootstrapHooks: () => Promise<void>,
): Promise<void> {
  const { components, queue } = runner;
  try {
    await starts.run(components.order().bootBelowZero());
    await queue.stepAside(callBootstrapHooks);
    // Planned anew, since the hooks may have registered or loaded components.
    await starts.run(components.order().boot().groups);
  } catch (error) {
    await rollBack(runner, starts);
    throw error;
  }
}

/** Work may have come in by now, and has to end before what it uses is stopped. */
async function rollBack(runner: Runner, starts: StartRun): Promise<void> {
  runner.intake.announceStop();
  const stops = runner.planStops('rollback', undefined, (component) => starts.owns(component));
  await stops.downTo(Phases.WORKERS);
  await runner.finishWorkInFlight();
  await stops.downTo(Phases.DEFAULT);
  await runner.finishWorkInFlight();
  await stops.downTo(-Infinity);
  if (!runner.intake.workInFlight.isIdle) await runner.finishWorkInFlight();
}
