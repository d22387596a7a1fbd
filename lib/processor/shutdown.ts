import { logger } from '../common/logger.js';
import { showDuration } from '../common/text.js';
import { delay } from '../common/timer.js';
import type { LifecycleContext } from '../components/lifecycle-context.js';
import { Phases } from '../plan/phases.js';
import { Component } from '../runner/component.js';
import type { StopRun } from '../runner/stop-run.js';
import type { Stage } from './component-order.js';

/** The app's HTTP server, as far as a shutdown has to know it. */
export interface DrainableServer {
  readonly isListening: boolean;
  readonly needsDrain: boolean;
  /** Destroys what is left when the signal aborts. */
  drain(signal: AbortSignal): Promise<void>;
}

/** Keeps serving, so that a load balancer can notice. Nobody is balancing a Ctrl-C. */
export async function delayBeforeStop(
  milliseconds: number,
  server: DrainableServer | undefined,
  processSignal: string | undefined,
  deadline: AbortSignal,
): Promise<void> {
  if (milliseconds === 0 || !server?.isListening || processSignal === 'SIGINT') return;
  logger.log(`Not ready any more. Still serving for ${showDuration(milliseconds)} (preStopDelay)`);
  await delay(milliseconds, deadline);
}

/** Stops the stages, and drains the server beside the components of `Phases.HTTP`. */
export async function stopAndDrain(
  run: StopRun,
  stages: readonly Stage[],
  server: DrainableServer | undefined,
): Promise<void> {
  const http = stages.find(({ phase }) => phase === Phases.HTTP);
  await run.run(stages.filter(({ phase }) => phase > Phases.HTTP));
  await run.runStage(
    http ?? { phase: Phases.HTTP, slots: [], waitsFor: [] },
    server && asComponent(server),
  );
  await run.run(stages.filter(({ phase }) => phase < Phases.HTTP));
}

function asComponent(server: DrainableServer): Component {
  return new Component({
    name: 'HTTP server',
    instance: server,
    isDouble: false,
    mark: { phase: Phases.HTTP, autoStartup: false, pausable: false, startsOnDemand: false },
    methods: {
      isRunning: (): boolean => server.needsDrain,
      stop: ({ signal }: LifecycleContext): Promise<void> => server.drain(signal),
    },
  });
}
