import { Logger } from '@nestjs/common';
import { OrderedLifecycleError } from '../common/errors.js';
import { logger } from '../common/logger.js';
import { isInWorkerThread } from '../common/process-events.js';
import { ignore } from '../common/promises.js';
import { formatPlan, type LifecyclePlan } from '../reports/lifecycle-plan.js';
import type { Settings } from './settings.js';

/** The dry run and the checkpoint: after every `onModuleInit`, and before any component starts. */
export async function dryRunOrCheckpoint(
  { exit, checkpoint }: Settings,
  plan: () => LifecyclePlan,
): Promise<void> {
  if (exit) await printAndExit(plan());
  if (checkpoint === 'onRefresh') await suspend();
  else await checkpoint?.();
}

async function printAndExit(plan: LifecyclePlan): Promise<void> {
  await writeOut(`${formatPlan(plan, 'text')}\n`);
  process.exit(0);
}

/** Resolves once all output so far has left the process: a write to a pipe can be pending. */
function writeOut(text: string): Promise<unknown> {
  Logger.flush();
  return new Promise((resolve) => process.stdout.write(text, resolve));
}

async function obstacleToSuspending(): Promise<string | undefined> {
  if (process.platform === 'win32') return 'Windows has no SIGSTOP';
  if (process.pid === 1) {
    return 'as PID 1 it is immune to its own SIGSTOP. Run it under an init, such as tini';
  }
  return (await isInWorkerThread()) ? 'a worker thread receives no SIGCONT' : undefined;
}

async function suspend(): Promise<void> {
  const obstacle = await obstacleToSuspending();
  if (obstacle) {
    throw new OrderedLifecycleError(
      'CHECKPOINT_UNSUPPORTED',
      `The process cannot suspend itself for checkpoint: 'onRefresh' (or NEST_LIFECYCLE_CHECKPOINT): ${obstacle}. Otherwise pass a function as the checkpoint option, or leave it out.`,
    );
  }
  const continued = new Promise((resolve) => process.once('SIGCONT', resolve));
  logger.log(`Suspending before any component starts. To go on: kill -CONT ${process.pid}`);
  await writeOut('');
  // A signal listener alone does not keep the event loop alive.
  const keepAlive = setInterval(ignore, 60_000);
  process.kill(process.pid, 'SIGSTOP');
  await continued;
  clearInterval(keepAlive);
  logger.log('Continuing the boot');
}
