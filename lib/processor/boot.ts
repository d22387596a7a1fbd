import { guardOutput } from '../common/logger.js';
import { Phases } from '../run/phases.js';
import { awaitOpenings } from '../steps/openings.js';
import type { ComponentFilter } from '../steps/step-graph.js';
import { StopRun } from '../steps/stop-run.js';
import type { Operations } from './operations.js';

/** The app's boot, from top to bottom. Whatever fails, nothing is left running. */
export function boot(operations: Operations): Promise<void> {
  const { components, queue, bootstrapHooks } = operations;
  operations.bootstrapHooks = undefined;

  return operations.starting('boot', async (starts) => {
    // Someone has asked the processor alone.
    if (!bootstrapHooks) {
      await operations.startAll(starts, (graph) => graph.boot());
      return operations.enter('running');
    }
    const startBelow = (limit: number): Promise<void> => {
      const graph = components.graph();
      return starts.run(
        graph,
        graph.boot().groups.filter(({ phase }) => phase < limit),
      );
    };
    try {
      await startBelow(Phases.DEFAULT);
      // A hook may call start(), but the boot can still fail.
      await queue.stepAside(() => bootstrapHooks().finally(() => operations.enter('stopped')));
      // Planned anew, since the hooks may have registered or loaded components.
      await startBelow(Infinity);
      operations.gate.admissions.admitAll();
      await awaitOpenings(operations);
      starts.throwIfFailed();
      operations.enter('running');
    } catch (error) {
      await rollBack(operations, (component) => starts.owns(component));
      throw error;
    }
  });
}

/** For a boot that has failed outside the processor, as in an `onModuleInit`. */
export function abandonBoot(operations: Operations): Promise<void> {
  operations.cancelStarts('rollback');
  operations.enter('stopped');
  return operations.queue.run('rollback', () => rollBack(operations, ({ isStarted }) => isStarted));
}

/** Work may have come in by now, and has to end before what it uses is stopped. */
async function rollBack(operations: Operations, filter: ComponentFilter): Promise<void> {
  const { run, gate, components } = operations;
  const endGuard = guardOutput();
  run.announceStop();
  const graph = components.graphForStop();
  const schedule = graph.shutdown({ gate, filter, sparesForHooks: false });
  const stops = new StopRun('rollback', operations, { graph });

  await stops.run(schedule.workers);
  await operations.finishWorkInFlight();
  await stops.run(schedule.defaults);
  await operations.finishWorkInFlight();
  await stops.run(schedule.infrastructure);
  if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
  endGuard();
}
