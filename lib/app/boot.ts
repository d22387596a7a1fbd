import { LifecycleStartError } from '../common/errors.js';
import { guardOutput, urgent } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { printable, showDuration, showError, showStack } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { Operations } from '../lifecycle/operations.js';
import type { StepContext } from '../lifecycle/phase-scheduler.js';
import type { ComponentFilter } from '../lifecycle/step-graph.js';
import { StopOperation } from '../lifecycle/stop-operation.js';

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
  const stops = new StopOperation('rollback', operations, { graph });

  await stops.run(schedule.workers);
  await operations.finishWorkInFlight();
  await stops.run(schedule.defaults);
  await operations.finishWorkInFlight();
  await stops.run(schedule.infrastructure);
  if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
  endGuard();
}

/** Waits for the `open` of each entrance that has one. That is a part of the start, and fails it. */
export async function awaitOpenings({ gate, run, settings }: StepContext): Promise<void> {
  for (const entrance of gate.entrances) {
    const { opening, source, isSkipped } = entrance;
    if (!opening || isSkipped) continue;
    entrance.opening = undefined;
    const name = printable(source.name);
    const about = { component: source.name, phase: source.phase };
    const timeout = settings.timeoutPerStartupPhase;
    const isInTime = await wait(Promise.race([opening, run.shutdown.begun]), {
      timeout,
      unref: run.owner !== undefined && timeout === Infinity,
      onStuck: () =>
        urgent.warn(`Nothing is left to run while the start waits for ${name} to open`),
      onSlow: (waited) =>
        urgent.warn(`Still waiting after ${showDuration(waited)} for ${name} to open`),
    }).catch((cause: unknown) => {
      urgent.error(`${name} failed to open: ${showError(cause)}`, showStack(cause));
      throw new LifecycleStartError('START_FAILED', `${name} failed to open: ${showError(cause)}`, {
        ...about,
        cause,
      });
    });
    if (isInTime) continue;
    const message = `${name} did not open within ${showDuration(timeout)}. Find what it waits for, or raise timeoutPerStartupPhase.`;
    throw new LifecycleStartError('START_TIMEOUT', message, about);
  }
}
