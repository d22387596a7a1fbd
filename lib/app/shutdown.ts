import { guardOutput, logger } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { showDuration } from '../common/text.js';
import { delay } from '../common/wait.js';
import type { OutsideDelay } from '../entrances/gate.js';
import type { ShutdownSchedule, StepGraph } from '../lifecycle/step-graph.js';
import { StopOperation } from '../lifecycle/stop-operation.js';
import type { ShutdownRequest } from './app-state.js';
import type { App } from './app.js';
import type { MiddleHook } from './nest-hooks.js';

/** Below the 30 s that Kubernetes gives a pod by default. */
const DEFAULT_DEADLINE = 25_000;

/** How long the app goes on serving, and the option that says so. */
export type Delay = Pick<OutsideDelay, 'name' | 'duration'>;

/** The shutdown of one app: work ends before anything is torn down. */
export class Shutdown {
  private running?: Promise<void>;

  constructor(private readonly app: App) {}

  /** The first moment: readiness goes down, starts are cancelled, and `shutdownTimeout` begins to run. */
  begin(request: ShutdownRequest): void {
    const { state, settings, operations } = this.app;
    const { shutdownTimeout } = settings;
    state.requestShutdown(request);
    if (!state.deadline.isSet) {
      state.deadline.set(shutdownTimeout ?? this.defaultDeadline, shutdownTimeout === undefined);
    }
    operations.cancelStarts('shutdown');
  }

  /** What the processor's `onClose()` does. It never rejects. */
  run(signal: string | undefined): Promise<void> {
    const { state, hooks, operations } = this.app;
    this.begin({ cause: 'processor', signal });
    // Whoever asks again, such as one of the hooks, wants all phases in one go.
    if (this.running) hooks.skipRemainingHooks();
    return (this.running ??= this.stopEverything().finally(() => {
      operations.forgetWhatRan();
      if (!state.isClosing) this.forget();
    }));
  }

  /** Lets the components start again. */
  forget(): void {
    this.running = undefined;
    this.app.state.forgetShutdown();
    this.app.gate.workInFlight.losses.clear();
  }

  /** What the app's own shutdown would do now. */
  plan(graph: StepGraph): ShutdownSchedule {
    const { gate, settings } = this.app;
    return graph.shutdown({ gate, sparesForHooks: !settings.stopOn });
  }

  /** The longer of `preStopDelay` and a package's own delay, which is only for a SIGTERM. */
  delayFor(signal: string | undefined): Delay {
    const outside = signal === 'SIGTERM' ? this.app.gate.outsideDelay : undefined;
    const { preStopDelay = 0 } = this.app.settings;
    return outside && outside.duration > preStopDelay
      ? outside
      : { name: 'preStopDelay', duration: preStopDelay };
  }

  /** From top to bottom. With `stopOn: 'beforeApplicationShutdown'`, every `onModuleDestroy` has run by now. */
  private stopEverything(): Promise<void> {
    const { state, queue, gate, components, settings, hooks, operations } = this.app;
    const { takesTurns } = hooks;
    const endGuard = guardOutput();
    // The delay runs from the request on, beside whatever operation has to end first.
    const delayed = this.keepServing().then(() => state.stopTakingWork());
    // A slow hook may be waiting for the very requests that were kept open for it.
    const letNestCall = async (hook: MiddleHook): Promise<void> => {
      if (takesTurns) await hooks.letNestCall(hook, () => void gate.release());
    };

    return queue.run('shutdown', async () => {
      await delayed;
      const graph = components.graphForStop();
      const schedule = graph.shutdown({ gate, sparesForHooks: takesTurns && !settings.stopOn });
      gate.mayHooksAnswer = takesTurns && this.hasHooksAhead(graph);
      const stops = new StopOperation('shutdown', this.app, graph);
      const stopsFirst = settings.stopOn === 'onModuleDestroy';

      await stops.run(schedule.workers);
      await operations.finishWorkInFlight();
      if (stopsFirst) await stops.run(schedule.defaults);
      await letNestCall('onModuleDestroy');
      if (!stopsFirst) await stops.run(schedule.defaults);
      await letNestCall('beforeApplicationShutdown');
      await gate.release();
      gate.mayHooksAnswer = false;
      await operations.finishWorkInFlight();
      await stops.run(schedule.infrastructure);
      if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
      endGuard();
    });
  }

  /** Keeps serving until a load balancer can have noticed. A Ctrl-C comes from a person, and gets no delay. */
  private async keepServing(): Promise<void> {
    const { gate, state } = this.app;
    const { processSignal } = state;
    const { name, duration } = this.delayFor(processSignal);
    const isSkipped = processSignal === 'SIGINT' || state.hasCause('failure', 'idle');
    if (duration === 0 || isSkipped || !gate.discourageKeepAlive()) return;
    if (processSignal === 'SIGTERM') gate.outsideDelay?.begin();
    logger.log(`Not ready any more. Still serving for ${showDuration(duration)} (${name})`);
    await delay(duration, state.deadline.signal);
  }

  private hasHooksAhead({ exploration }: StepGraph): boolean {
    const hooks: MiddleHook[] =
      this.app.settings.stopOn === 'beforeApplicationShutdown'
        ? ['beforeApplicationShutdown']
        : ['onModuleDestroy', 'beforeApplicationShutdown'];
    return hooks.some((hook) => exploration.providersWithHook(hook).length > 0);
  }

  private get defaultDeadline(): number {
    const { components, gate, state, timeouts } = this.app;
    if (!state.owner) return Infinity;
    // Work in flight is waited for in every app, with the timeout of a phase.
    const phases = [
      Phases.DEFAULT,
      ...components.known.map(({ knownPhase }) => knownPhase),
      ...gate.entrances.map(({ source }) => source.phase),
    ];
    return DEFAULT_DEADLINE + this.delayFor('SIGTERM').duration + timeouts.sumOfSet(phases);
  }
}
