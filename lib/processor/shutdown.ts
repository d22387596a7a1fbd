import { logger } from '../common/logger.js';
import { showDuration } from '../common/text.js';
import { delay } from '../common/waiting.js';
import type { HookTurn, HookTurns } from './hook-turn.js';
import type { Runner } from './runner.js';

export interface ShutdownRequest {
  readonly processSignal: () => string | undefined;
  /** Missing if someone asked the processor alone. */
  readonly hooks?: HookTurns;
}

/** The shutdown, from top to bottom. Readiness is down by now. It never rejects. */
export function shutDown(runner: Runner, { processSignal, hooks }: ShutdownRequest): Promise<void> {
  const { queue, settings } = runner;
  // The delay runs from the request on, beside whatever operation has to end first.
  const delayed = keepServing(runner, processSignal());

  return queue.run('shutdown', async () => {
    await delayed;
    const stops = runner.planStops('shutdown', processSignal);
    await stops.downTo(0);
    await callHooks(runner, hooks?.onModuleDestroy);
    await callHooks(runner, hooks?.beforeApplicationShutdown);
    await stops.downTo(-Infinity);
    void settings;
  });
}

/** Gives a load balancer time to notice. Nobody is balancing a Ctrl-C. */
async function keepServing(runner: Runner, processSignal: string | undefined): Promise<void> {
  const { preStopDelay } = runner.settings;
  if (preStopDelay === 0 || processSignal === 'SIGINT' || !runner.intake.shed()) return;
  logger.log(`Not ready any more. Still serving for ${showDuration(preStopDelay)} (preStopDelay)`);
  await delay(preStopDelay, runner.deadline.signal);
}

async function callHooks({ queue }: Runner, turn: HookTurn | undefined): Promise<void> {
  if (turn) await queue.stepAside(() => turn.give());
}
