import type { Adapter } from '../adapters/adapter.js';
import { onceOnProcess } from '../common/process-events.js';
import { addDeclaredEntrances } from '../entrances/declared-source.js';
import type { HookRound } from '../nest/app-contexts.js';
import { abandonBoot } from '../processor/boot.js';
import type { Operations } from '../processor/operations.js';
import { delayOf } from '../processor/shutdown.js';
import { LifecycleStartError } from '../steps/lifecycle-start.error.js';
import { reportSkippedPhases, warnOfCycles, warnOfLongDelay } from './boot-warnings.js';
import type { App } from './core.js';
import { HookWatch } from './hook-watch.js';
import { warnOfMisplacedHooks } from './misplaced-hooks.js';
import { passRefreshGate } from './refresh-gate.js';
import type { SignalWatch } from './signal-watch.js';
import { pauseTimeline } from './timeline-recorder.js';
import { verifyBoot } from './verification.js';

/** Turns Nest's passes over `onModuleInit` and `onApplicationBootstrap` into one boot. */
export class BootHooks {
  private verified?: Promise<void>;
  private booted?: Promise<void>;

  constructor(
    private readonly app: App,
    private readonly operations: Operations | undefined,
    private readonly signals: SignalWatch,
    private readonly adapters: readonly Adapter[],
  ) {}

  async aroundInit(round: HookRound): Promise<void> {
    const { run, gate, http, explorer } = this.app;
    // One testing module can back several apps in turn.
    if (this.booted && run.stage === 'closed' && !run.owner) {
      run.recording?.spans.splice(0);
      run.leaveShutdown();
      gate.forgetDrains();
      this.signals.forget();
      this.booted = undefined;
    }
    if (run.shutdown.abandonsBoot) await this.haltIfAbandoned();
    http.watchAdapter();
    const isFirst = this.operations && !this.booted && !run.shutdown.endsApp;
    if (isFirst) {
      this.signals.watchBesideApp();
      gate.reopen();
      gate.hooks.forget();
      if (run.recording) run.recording.isOn = true;
      run.enter('booting');
    }
    try {
      await (this.verified ??= verifyBoot(explorer).then(() => this.prepareEntrances()));
      if (isFirst) gate.entrances.forEach((entrance) => entrance.openWhenAdmitted());
      await new HookWatch(this.app, round).run();
    } catch (error) {
      await this.fail(error);
    }
  }

  async aroundBootstrap(operations: Operations, round: HookRound): Promise<void> {
    let called: Promise<void> | undefined;
    const callOnce = (): Promise<void> => (called ??= new HookWatch(this.app, round).run());
    await (this.booted ??= this.boot(operations, callOnce).catch((error) => this.fail(error)));
    // In a repeated round, or after an overriding `onRefresh()` that left them out.
    await callOnce();
    await this.haltIfAbandoned();
  }

  private prepareEntrances(): void {
    const { gate, wiring } = this.app;
    if (this.operations) addDeclaredEntrances(wiring.container, gate);
    this.adapters.forEach((adapter) => adapter.beforeHooks?.());
  }

  private async boot(operations: Operations, callHooks: () => Promise<void>): Promise<void> {
    const { run, gate, processor, settings } = this.app;
    const graph = operations.components.graph();
    warnOfCycles(graph);
    warnOfMisplacedHooks(graph, operations.planShutdown(graph), settings.stopOn, gate);
    warnOfLongDelay(delayOf(operations, 'SIGTERM'), settings);
    reportSkippedPhases(graph, settings, gate);
    if (!run.shutdown.endsApp) await passRefreshGate(settings, () => processor.plan());
    // Again, since the hooks may have added components that handlers have to wait for.
    if (!run.shutdown.endsApp) run.enter('booting');

    operations.bootstrapHooks = callHooks;
    try {
      await processor.onRefresh();
    } finally {
      operations.bootstrapHooks = undefined;
    }
    if (run.shutdown.endsApp) return;
    run.enter('serving');
    pauseTimeline(this.app);
    this.signals.stopWatchingApp();
    if (settings.stopOn === 'onModuleDestroy' && settings.preStopDelay > 0) {
      this.signals.watch('SIGINT');
    }
  }

  /**
   * A boot whose process is ending never settles: the code behind it must not open a port, and an
   * uncaught error would end the process in the middle of its shutdown.
   */
  private haltIfAbandoned(): Promise<never> | undefined {
    const { shutdown, owner } = this.app.run;
    if (!shutdown.abandonsBoot) return undefined;
    // Where no signal ends the process, Node would report the unsettled `await`.
    if (!owner) onceOnProcess('beforeExit', () => process.exit());
    return new Promise(() => {});
  }

  private async fail(error: unknown): Promise<never> {
    const { run } = this.app;
    const isRolledBack = run.stopping.aborted || run.isClosing;
    if (this.operations && run.stage === 'booting' && !isRolledBack) {
      await abandonBoot(this.operations);
    }
    if (run.stage === 'booting') run.enter('failed');
    if (!run.shutdown.endsApp) pauseTimeline(this.app);
    const isCancelled = error instanceof LifecycleStartError && error.code === 'START_CANCELLED';
    if (isCancelled && run.shutdown.endsApp && run.signal) run.shutdown.abandonsBoot = true;
    if (isCancelled) await this.haltIfAbandoned();
    if (!run.shutdown.endsApp) {
      this.signals.stopWatchingApp();
      this.booted = undefined;
    }
    throw error;
  }
}
