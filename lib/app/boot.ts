import { LifecycleStartError } from '../common/errors.js';
import { guardOutput } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { onceOnProcess } from '../common/process-events.js';
import { ignore } from '../common/promises.js';
import { awaitOpenings } from '../entrances/openings.js';
import { OverdueWork } from '../lifecycle/overdue-work.js';
import { planShutdown } from '../lifecycle/shutdown-schedule.js';
import type { ComponentFilter } from '../lifecycle/step-graph.js';
import { StopOperation } from '../lifecycle/stop-operation.js';
import type { App } from './app.js';
import { dryRunOrCheckpoint } from './dry-run.js';
import { exitProcess } from './foreign-exit.js';
import { pauseTimeline, resumeTimeline } from './timeline-recorder.js';
import { verifyBoot } from './verification.js';

/** The boot of one app, from top to bottom. Whatever fails, nothing is left running. */
export class Boot {
  private verified?: Promise<void>;
  private booted?: Promise<void>;

  constructor(private readonly app: App) {}

  /** One testing module can back several apps, one after another. */
  get isForFurtherApp(): boolean {
    const { stage, owner } = this.app.state;
    return this.booted !== undefined && (stage === 'stopped' || stage === 'closed') && !owner;
  }

  /** Step 1: checks the declarations, attaches the integrations, and lets Nest call `onModuleInit`. */
  async initialize(callHooks: () => Promise<void>): Promise<void> {
    const { state, gate, http, explorer, linker, integrations, signals, isSwitchedOff } = this.app;
    if (this.isForFurtherApp) this.forgetClosedApp();
    if (state.isBootAbandoned) await this.haltIfAbandoned();
    http.watchAdapter();
    const isFirst = !isSwitchedOff && !this.booted && !state.isClosing;
    if (isFirst) {
      signals.watchDuringBoot();
      state.takeWorkAgain();
      gate.hooks.forget();
      resumeTimeline(this.app);
      state.enter('booting');
    }
    try {
      await (this.verified ??= verifyBoot(explorer, linker.observer).then(() =>
        integrations.beforeHooks(),
      ));
      if (isFirst) gate.entrances.forEach((entrance) => entrance.openAtBoot());
      await callHooks();
    } catch (error) {
      await this.fail(error);
    }
  }

  /** Step 2: the dry run, and then the processor's `onRefresh()`, which leads to step 3. It runs once. */
  bootstrap(callOnRefresh: () => Promise<void>): Promise<void> {
    const { state, settings, components, processor, signals, observers } = this.app;
    const run = async (): Promise<void> => {
      const graph = components.graph();
      observers.forEach((observer) => observer.onBootPlanned?.(graph));
      if (!state.isClosing) await dryRunOrCheckpoint(settings, () => processor.plan());
      // The stage is entered again, since the hooks may have added components that handlers have to wait
      // for.
      if (!state.isClosing) state.enter('booting');
      await callOnRefresh();
      if (state.isClosing) return;
      state.enter('serving');
      pauseTimeline(this.app);
      signals.onBootEnded();
    };
    return (this.booted ??= run().catch((error: unknown) => this.fail(error)));
  }

  /** Step 3: starts the phases, with Nest's `onApplicationBootstrap` between -1 and 0. */
  startComponents(): Promise<void> {
    const { operations, components, queue, state, gate, hooks } = this.app;
    const { container } = this.app.wiring;
    const callHooks = hooks.takeBootstrapPass();
    return operations.queueStarts('boot', async (starts) => {
      // Someone has called the processor's `onRefresh()` by hand.
      if (!callHooks) {
        await operations.startOrRollBack(starts, (graph) => graph.boot());
        return state.setComponents('running');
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
        await queue.stepAside(() => callHooks().finally(() => state.setComponents('stopped')));
        // The starts are planned anew, since a hook or a start may have registered or loaded components.
        let revision: number;
        do {
          revision = container.revision;
          await startBelow(Infinity);
        } while (revision !== container.revision);
        gate.admissions.admitAll();
        await awaitOpenings(this.app);
        starts.throwIfFailed();
        state.setComponents('running');
      } catch (error) {
        await this.rollBack((component) => starts.owns(component));
        throw error;
      }
    });
  }

  /**
   * If the process is ending, the boot's promise never settles. The code after `await app.init()` must
   * not open a port, and an uncaught error would end the process in the middle of its shutdown.
   */
  haltIfAbandoned(): Promise<never> | undefined {
    const { isBootAbandoned, owner } = this.app.state;
    if (!isBootAbandoned) return undefined;
    // If no signal ends the process, Node would report an unsettled top-level `await`. So we exit first.
    if (!owner) onceOnProcess('beforeExit', () => exitProcess());
    return new Promise(ignore);
  }

  async fail(error: unknown): Promise<never> {
    const { state, operations, queue, signals } = this.app;
    const isRolledBack = state.stopping.aborted || state.isShuttingDown;
    if (state.stage === 'booting' && !isRolledBack) {
      // The boot has failed outside the processor, as in an `onModuleInit`.
      operations.cancelStarts('rollback');
      state.setComponents('stopped');
      await queue.run('rollback', () => this.rollBack(({ isStarted }) => isStarted));
    }
    if (state.stage === 'booting') state.enter('failed');
    if (!state.isClosing) pauseTimeline(this.app);
    const isCancelled = error instanceof LifecycleStartError && error.code === 'START_CANCELLED';
    if (isCancelled && state.isClosing && signals.received) state.abandonBoot();
    if (isCancelled) await this.haltIfAbandoned();
    if (!state.isClosing) {
      signals.onBootEnded();
      this.booted = undefined;
    }
    throw error;
  }

  /** Work may have come in by now, and has to end before the components that it uses are stopped. */
  private async rollBack(filter: ComponentFilter): Promise<void> {
    const { state, gate, components, operations } = this.app;
    const endGuard = guardOutput();
    state.stopTakingWork();
    const graph = components.graphForStop();
    const schedule = planShutdown(graph, { gate, filter, followsHooks: false });
    const overdue = new OverdueWork(this.app, graph, false);
    const stops = new StopOperation('rollback', this.app, { graph, overdue });
    for (const stretch of [schedule.workers, schedule.defaults]) {
      await stops.run(stretch);
      await stops.catchUp('end');
      await operations.finishWorkInFlight();
    }
    await stops.run(schedule.infrastructure);
    await stops.catchUp('end');
    if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
    endGuard();
  }

  private forgetClosedApp(): void {
    const { state, gate, signals, shutdown } = this.app;
    state.recording?.spans.splice(0);
    shutdown.forget();
    gate.forgetDrains();
    signals.forget();
    this.booted = undefined;
  }
}
