import { guardOutput, logger } from '../common/logger.js';
import { showDuration } from '../common/text.js';
import { afterMicrotasks } from '../common/timers.js';
import { delay, wait } from '../common/wait.js';
import type { OutsideDelay } from '../entrances/gate.js';
import type { Component } from '../lifecycle/component.js';
import type { Operations } from '../lifecycle/operations.js';
import type { Group } from '../lifecycle/planner.js';
import { StopOperation } from '../lifecycle/stop-operation.js';
import type { HookTurn, ShutdownHook } from './app-state.js';
import type { RunSettings } from './settings.js';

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
  const endGuard = guardOutput();
  // The delay runs from the request on, beside whatever operation has to end first.
  const delayed = keepServing(operations, signal).then(() => run.announceStop());

  return queue.run('shutdown', async () => {
    await delayed;
    const sparesForHooks = turns !== undefined && !settings.stopOn;
    const graph = components.graphForStop();
    const schedule = graph.shutdown({ gate, sparesForHooks });
    shutdown.mayHooksAnswer =
      turns !== undefined &&
      hooksAhead(settings).some((hook) => graph.exploration.providersWithHook(hook).length > 0);
    // With `stopOn: 'onModuleDestroy'` the first stops get no signal, like that hook.
    const stopsFirst = settings.stopOn === 'onModuleDestroy';
    const stop = (groups: readonly Group<Component>[], isUntold = false): Promise<void> => {
      const processSignal = (): string | undefined =>
        isUntold ? signal : (signal ?? shutdown.signal);
      return new StopOperation('shutdown', operations, { graph, processSignal }).run(groups);
    };

    await stop(schedule.workers, stopsFirst);
    await operations.finishWorkInFlight();
    if (stopsFirst) await stop(schedule.defaults, true);
    await letNestCall(operations, turns?.onModuleDestroy);
    if (!stopsFirst) await stop(schedule.defaults);
    await letNestCall(operations, turns?.beforeApplicationShutdown);
    await gate.release();
    await operations.finishWorkInFlight();
    await stop(schedule.infrastructure);
    if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
    endGuard();
  });
}

function hooksAhead({ stopOn }: RunSettings): ShutdownHook[] {
  return stopOn === 'beforeApplicationShutdown'
    ? [stopOn]
    : ['onModuleDestroy', 'beforeApplicationShutdown'];
}

/** The longer of `preStopDelay` and a package's own delay, which is only for a SIGTERM. */
export function delayOf(
  { settings, gate }: Operations,
  signal: string | undefined,
): Pick<OutsideDelay, 'name' | 'duration'> {
  const outside = signal === 'SIGTERM' ? gate.outsideDelay : undefined;
  const { preStopDelay } = settings;
  return outside && outside.duration > preStopDelay
    ? outside
    : { name: 'preStopDelay', duration: preStopDelay };
}

/**
 * Keeps serving until a load balancer can have noticed. A Ctrl-C comes from a person, and gets no
 * delay.
 */
async function keepServing(operations: Operations, told: string | undefined): Promise<void> {
  const { gate, run } = operations;
  const signal = told ?? run.shutdown.signal;
  const { name, duration } = delayOf(operations, signal);
  if (duration === 0 || run.shutdown.skipsDelay || told === 'SIGINT' || !gate.discourageKeepAlive())
    return;
  run.shutdown.wasDelayed = true;
  if (signal === 'SIGTERM') gate.outsideDelay?.begin();
  logger.log(`Not ready any more. Still serving for ${showDuration(duration)} (${name})`);
  await delay(duration, run.shutdown.deadline);
}

/**
 * Lets Nest call one hook of all providers. Past the deadline, only hooks that finish at once are
 * waited for.
 */
async function letNestCall({ queue, run, gate }: Operations, turn?: HookTurn): Promise<void> {
  if (!turn) return;
  await queue.stepAside(async () => {
    turn.reached.resolve();
    const isThrough = await wait(turn.ended.promise, {
      signal: run.shutdown.deadline,
      unref: true,
      // A slow hook may be waiting for the very requests that were kept for it.
      onSlow: () => void gate.release(),
    });
    if (!isThrough) await Promise.race([turn.ended.promise, afterMicrotasks()]);
  });
}
