import { guardOutput, logger } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { showDuration } from '../common/text.js';
import { delay, wait } from '../common/wait.js';
import type { OutsideDelay } from '../entrances/gate.js';
import { INTEGRATION_KEYS } from '../integrations/catalogue.js';
import type { Component } from '../lifecycle/component.js';
import { OverdueWork } from '../lifecycle/overdue-work.js';
import type { Group } from '../lifecycle/planner.js';
import { planShutdown, type ShutdownSchedule } from '../lifecycle/shutdown-schedule.js';
import type { StepGraph } from '../lifecycle/step-graph.js';
import { StopOperation } from '../lifecycle/stop-operation.js';
import type { AppProvider } from '../nest/app-provider.js';
import { classesAroundControllers, controllersOf } from '../nest/handler-classes.js';
import type { ShutdownRequest } from './app-state.js';
import type { App } from './app.js';
import type { MiddleHook } from './nest-hooks.js';

/** The default deadline is below the 30 s that Kubernetes gives a pod. */
export const DEFAULT_DEADLINE = 25_000;

/** A process with PID 1 ignores a signal that nobody handles, so its users count on it to go on serving. */
const DELAY_OF_PID_1 = 5000;

/** How long the app goes on serving, and the option that says so. */
export type Delay = Pick<OutsideDelay, 'name' | 'duration'>;

/** The shutdown of one app: work ends before anything is torn down. */
export class Shutdown {
  private running?: Promise<void>;
  private meetOtherApps?: () => Promise<void>;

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
    // A second caller, such as one of the hooks, cannot wait for Nest's hooks. So all remaining phases
    // stop now.
    if (this.running) hooks.skipRemainingHooks();
    return (this.running ??= this.stopEverything().finally(() => {
      operations.forgetWhatRan();
      if (!state.isClosing) this.forget();
    }));
  }

  /** `meetOtherApps` resolves when the other apps of the process have come as far as this one. */
  drainWith(meetOtherApps: () => Promise<void>): void {
    if (!this.running) this.meetOtherApps = meetOtherApps;
  }

  /** Lets the components start again. */
  forget(): void {
    this.running = undefined;
    this.app.afterListen.forget();
    this.app.state.forgetShutdown();
    this.app.gate.record.forgetLosses();
    this.app.gate.workInFlight.forgetShutdown();
  }

  /** Plans the drains and stops that a shutdown would make now. */
  plan(
    graph: StepGraph,
    hasHooks: boolean = true,
    running: readonly AppProvider[] = [],
  ): ShutdownSchedule {
    const { gate, settings, wiring } = this.app;
    const { container, config } = wiring;
    const undrained =
      settings.drainHttp === false
        ? [...controllersOf(container), ...classesAroundControllers(container, config)]
        : [];
    // If an integration is off, that package's handlers run until its own hooks, and we do not know what
    // they inject.
    const knowsHandlers = settings.integrations.length === INTEGRATION_KEYS.length;
    return planShutdown(graph, {
      gate,
      followsHooks: hasHooks && !settings.stopOn,
      inUse: knowsHandlers ? graph.withHandlersOfBuses(gate, [...running, ...undrained]) : 'all',
    });
  }

  /** The longer of `preStopDelay` and a package's own delay, which is only for a SIGTERM. */
  delayFor(signal: string | undefined): Delay {
    const { gate, state, settings } = this.app;
    const outside = signal === 'SIGTERM' ? gate.outsideDelay : undefined;
    const wouldHaveServed = process.pid === 1 && !state.owner && state.hasCause('signal');
    const { preStopDelay = wouldHaveServed ? DELAY_OF_PID_1 : 0 } = settings;
    return outside && outside.duration > preStopDelay
      ? outside
      : { name: 'preStopDelay', duration: preStopDelay };
  }

  /**
   * The whole shutdown, in order. With `stopOn: 'beforeApplicationShutdown'`, every `onModuleDestroy`
   * has run by now.
   */
  private stopEverything(): Promise<void> {
    const { state, queue, gate, components, settings, hooks, operations, afterListen } = this.app;
    const { takesTurns } = hooks;
    const endGuard = guardOutput();
    // The delay runs at the same time as any operation that has to end first.
    const firstStops = afterListen.stop();
    const delayed = (firstStops?.then(() => this.keepServing()) ?? this.keepServing())
      .then(() => this.waitForOtherApps())
      .then(() => state.stopTakingWork());

    return queue.run('shutdown', async () => {
      await delayed;
      const graph = components.graphForStop();
      const overdue = new OverdueWork(this.app, graph, takesTurns && this.hasHooksAhead(graph));
      const finishNewWork = async (): Promise<void> => {
        if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
      };
      const stops = new StopOperation('shutdown', this.app, { graph, overdue, finishNewWork });
      const stop = async (
        groups: readonly Group<Component>[],
        until: 'hooks' | 'end',
      ): Promise<void> => {
        await stops.run(groups);
        await stops.catchUp(until);
      };
      const letNestCall = async (hook: MiddleHook): Promise<void> => {
        if (takesTurns) await hooks.letNestCall(hook, () => overdue.stopWaitingForHooks());
      };

      const stopsFirst = settings.stopOn === 'onModuleDestroy';
      let schedule = this.plan(graph, takesTurns);

      // The entrances drain, and the workers stop.
      await stops.run(schedule.workers.filter(({ phase }) => phase >= Phases.HTTP));
      await this.waitForOtherApps();
      await stop(
        schedule.workers.filter(({ phase }) => phase < Phases.HTTP),
        'hooks',
      );
      await operations.finishWorkInFlight();

      // A component that a running handler injects does not move ahead of onModuleDestroy.
      const { busyProviders } = gate.record;
      if (busyProviders.length > 0) schedule = this.plan(graph, takesTurns, busyProviders);
      await stop(stopsFirst ? schedule.defaults : schedule.beforeDestroy, 'hooks');
      if (schedule.beforeDestroy.length > 0) await operations.finishWorkInFlight();

      await letNestCall('onModuleDestroy');
      if (!stopsFirst) await stop(schedule.defaults, 'hooks');
      await letNestCall('beforeApplicationShutdown');
      overdue.stopWaitingForHooks();
      await stops.catchUp('end');
      await operations.finishWorkInFlight();

      await stop(schedule.afterMiddleHooks, 'end');
      await hooks.callLastHooksAhead(schedule.hooksAhead);
      if (schedule.afterMiddleHooks.length + schedule.hooksAhead.length > 0) await finishNewWork();
      await stop(schedule.infrastructure, 'end');
      await finishNewWork();
      endGuard();
    });
  }

  private async waitForOtherApps(): Promise<void> {
    if (this.meetOtherApps) {
      await wait(this.meetOtherApps(), { signal: this.app.state.deadline.signal });
    }
  }

  /** Keeps serving until a load balancer can have noticed. A Ctrl-C comes from a person, and gets no delay. */
  private async keepServing(): Promise<void> {
    const { gate, state, settings, timeouts } = this.app;
    const { processSignal } = state;
    const { name, duration } = this.delayFor(processSignal);
    const isSkipped = processSignal === 'SIGINT' || state.hasCause('failure', 'idle');
    if (duration === 0 || isSkipped || !gate.discourageKeepAlive()) return;
    if (name === 'preStopDelay' && settings.preStopDelay === undefined) {
      timeouts.defaultDelay = duration;
    }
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
    // Whoever sends a signal also sends SIGKILL, and knows how long the app may take.
    if (!state.owner || (state.hasCause('signal') && state.stage === 'serving')) return Infinity;
    // Work in flight is waited for in every app, with the timeout of a phase.
    const phases = [
      Phases.DEFAULT,
      ...components.known.map(({ knownPhase }) => knownPhase),
      ...gate.entrances.map(({ source }) => source.phase),
    ];
    return DEFAULT_DEADLINE + this.delayFor('SIGTERM').duration + timeouts.sumOfSet(phases);
  }
}
