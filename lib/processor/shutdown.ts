import { afterMicrotasks } from '../common/event-loop.js';
import { logger } from '../common/logger.js';
import { showDuration } from '../common/text.js';
import type { HookTurn } from '../run/shutdown.js';
import { delay, wait } from '../run/wait.js';
import type { Component } from '../steps/component.js';
import type { Group } from '../steps/planner.js';
import { StopRun } from '../steps/stop-run.js';
import type { Operations } from './operations.js';

/** Takes readiness down, and runs the shutdown if it is not under way. It never rejects. */
export function shutDown(operations: Operations, signal: string | undefined): Promise<void> {
  const shutdown = operations.beginShutdown();
  shutdown.signal ??= signal;
  // Whoever asks again, such as one of the hooks, wants all phases in one go.
  if (shutdown.stops) shutdown.endTurns();
  return (shutdown.stops ??= stopEverything(operations, signal).finally(() =>
    operations.endShutdown(),
  ));
}

/**
 * The shutdown, from top to bottom: work ends before anything is torn down. With
 * `stopOn: 'beforeApplicationShutdown'`, every `onModuleDestroy` has been called by now.
 */
function stopEverything(operations: Operations, signal: string | undefined): Promise<void> {
  const { run, queue, gate, components, settings } = operations;
  const { shutdown } = run;
  const { turns } = shutdown;
  // The delay runs from the request on, beside whatever operation has to end first.
  const delayed = keepServing(operations, signal).then(() => run.announceStop());

  return queue.run('shutdown', async () => {
    await delayed;
    const sparesForHooks = turns !== undefined && !settings.stopOn;
    const schedule = components
      .graphForStop()
      .shutdown({ entrances: gate.entrances, sparesForHooks });
    // `stopOn: 'onModuleDestroy'` gives the first stops what that hook knows.
    const stopsFirst = settings.stopOn === 'onModuleDestroy';
    const stop = (groups: readonly Group<Component>[], isUntold = false): Promise<void> =>
      new StopRun('shutdown', operations, () =>
        isUntold ? signal : (signal ?? shutdown.signal),
      ).run(groups);

    await stop(schedule.workers, stopsFirst);
    await operations.finishWorkInFlight();
    if (stopsFirst) await stop(schedule.defaults, true);
    await letNestCall(operations, turns?.onModuleDestroy);
    if (!stopsFirst) await stop(schedule.defaults);
    await letNestCall(operations, turns?.beforeApplicationShutdown);
    await operations.finishWorkInFlight();
    await stop(schedule.infrastructure);
    if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
  });
}

/** Gives a load balancer time to notice. Nobody is balancing a Ctrl-C. */
async function keepServing(
  { settings, gate, run }: Operations,
  signal: string | undefined,
): Promise<void> {
  const { preStopDelay } = settings;
  if (preStopDelay === 0 || signal === 'SIGINT' || !gate.shed()) return;
  logger.log(`Not ready any more. Still serving for ${showDuration(preStopDelay)} (preStopDelay)`);
  await delay(preStopDelay, run.shutdown.deadline);
}

/** Past the deadline, only the hooks that need no time keep their place in the order. */
async function letNestCall({ queue, run }: Operations, turn?: HookTurn): Promise<void> {
  if (!turn) return;
  await queue.stepAside(async () => {
    turn.reached.resolve();
    const isThrough = await wait(turn.ended.promise, { signal: run.shutdown.deadline });
    if (!isThrough) await Promise.race([turn.ended.promise, afterMicrotasks()]);
  });
}
