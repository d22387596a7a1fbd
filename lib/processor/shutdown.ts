import { logger } from '../common/logger.js';
import { showDuration } from '../common/text.js';
import { afterMicrotasks, delay, untilAborted } from '../common/waiting.js';
import { Phases } from '../plan/phases.js';
import type { HookTurn, HookTurns } from './hook-turn.js';
import type { Runner } from './runner.js';

export interface ShutdownRequest {
  readonly processSignal: () => string | undefined;
  /** Missing if someone asked the processor alone. */
  readonly hooks?: HookTurns;
}

/**
 * The shutdown, from top to bottom: work ends before anything is torn down. Readiness is down by
 * now. With `stopOn: 'beforeApplicationShutdown'`, so is every `onModuleDestroy`. It never rejects.
 */
export function shutDown(runner: Runner, { processSignal, hooks }: ShutdownRequest): Promise<void> {
  const { queue, intake, components, settings } = runner;
  // The delay runs from the request on, beside whatever operation has to end first.
  const delayed = keepServing(runner, processSignal()).then(() => intake.announceStop());

  return queue.run('shutdown', async () => {
    await delayed;
    const stops = runner.planStops('shutdown', processSignal);
    const spared = hooks && !settings.stopOn ? () => components.neededByDestroyHooks() : undefined;

    await stops.downTo(Phases.WORKERS, spared);
    await runner.finishWorkInFlight();
    if (settings.stopOn === 'onModuleDestroy') await stops.downTo(Phases.DEFAULT);
    await letNestCall(runner, hooks?.onModuleDestroy);
    await stops.downTo(Phases.DEFAULT);
    await letNestCall(runner, hooks?.beforeApplicationShutdown);
    await runner.finishWorkInFlight();
    await stops.downTo(-Infinity);
    if (!intake.workInFlight.isIdle) await runner.finishWorkInFlight();
  });
}

/** Gives a load balancer time to notice. Nobody is balancing a Ctrl-C. */
async function keepServing(runner: Runner, processSignal: string | undefined): Promise<void> {
  const { preStopDelay } = runner.settings;
  if (preStopDelay === 0 || processSignal === 'SIGINT' || !runner.intake.shed()) return;
  logger.log(`Not ready any more. Still serving for ${showDuration(preStopDelay)} (preStopDelay)`);
  await delay(preStopDelay, runner.deadline.signal);
}

/** Past the deadline, only the hooks that need no time keep their place in the order. */
async function letNestCall({ queue, deadline }: Runner, turn?: HookTurn): Promise<void> {
  if (!turn) return;
  await queue.stepAside(async () => {
    const called = turn.give();
    await untilAborted(called, deadline.signal);
    if (deadline.signal.aborted) await Promise.race([called, afterMicrotasks()]);
  });
}
