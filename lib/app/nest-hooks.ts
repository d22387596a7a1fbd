import type {
  BeforeApplicationShutdown,
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleInit,
} from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { LifecycleStartError } from '../common/errors.js';
import { intercept } from '../common/intercept.js';
import { guardOutput, letUrgentLinesLeave } from '../common/logger.js';
import { onceOnProcess } from '../common/process-events.js';
import { Deferred, ignore } from '../common/promises.js';
import {
  reportSkippedPhases,
  warnOfCycles,
  warnOfForcedClose,
  warnOfLongDelay,
} from '../diagnostics/boot-warnings.js';
import { warnOfMisplacedHooks } from '../diagnostics/misplaced-hooks.js';
import { ShutdownHooksCheck } from '../diagnostics/shutdown-hooks-check.js';
import { addDeclaredEntrances } from '../entrances/declared-source.js';
import type { Adapter, AdapterHost } from '../integrations/adapter.js';
import { loadAdapters } from '../integrations/load-adapters.js';
import { operationsOf } from '../lifecycle/lifecycle-processor.js';
import type { Operations } from '../lifecycle/operations.js';
import {
  type AppContext,
  CALLERS,
  type ContextListener,
  type HookPass,
  isMicroservice,
  type ServingContext,
} from '../nest/app-contexts.js';
import { type Hook, isBootHook } from '../nest/hooks.js';
import { PatchReport } from '../nest/patches.js';
import { AppCloser } from './app-closer.js';
import { HookTurn, type ShutdownHook } from './app-state.js';
import { abandonBoot } from './boot.js';
import { HookWatch } from './hook-watch.js';
import type { App } from './providers.js';
import { passRefreshGate } from './refresh-gate.js';
import { delayOf } from './shutdown.js';
import { SignalWatch } from './signal-watch.js';
import { pauseTimeline } from './timeline-recorder.js';
import { awaitDeclaredValues, verifyBoot } from './verification.js';

/**
 * Where Nest's hooks reach the library. The patches enclose each of Nest's passes over a hook, and
 * then the hooks of this provider find nothing left to do. Where a patch is missing, they do its work.
 */
export class LifecycleHooks
  implements
    ContextListener,
    OnModuleInit,
    OnApplicationBootstrap,
    BeforeApplicationShutdown,
    OnApplicationShutdown
{
  /** A test that has replaced the processor with a mock has none, and then nothing is started. */
  private readonly operations?: Operations;
  private readonly signals: SignalWatch;
  private readonly hooksCheck: ShutdownHooksCheck;
  private readonly boot: BootHooks;
  private readonly closer: AppCloser;
  private readonly adapters: Adapter[] = [];
  private readonly patches = new PatchReport();
  /** The passes that are under way inside a patch. */
  private readonly enclosed = new Set<HookPass>();
  private readonly closingAlone = new WeakSet<object>();
  private hasHttpApp = false;
  private onNextRound?: () => void;

  constructor(private readonly app: App) {
    const { run, wiring, processor } = app;
    this.operations = operationsOf(processor);
    this.signals = new SignalWatch(run);
    this.boot = new BootHooks(app, this.operations, this.signals, this.adapters);
    this.closer = new AppCloser(
      app,
      this.operations,
      () => this.operations && this.begin(this.operations),
    );
    run.closeApp = (): void => void this.closer.closeSoon();
    run.owner?.adopt(this.closer);
    this.hooksCheck = new ShutdownHooksCheck(
      () => wiring.container.modules,
      () => run.shutdown.endsApp || this.signals.isAnyHandled,
    );
  }

  async integrate(config: ApplicationConfig): Promise<void> {
    const { settings, gate, http, wiring, linker, explorer, queues } = this.app;
    if (!this.operations) return queues.finishLoading();
    const { container } = wiring;
    const host: AdapterHost = {
      gate,
      http,
      container,
      config,
      queues,
      built: explorer.built,
      isComponent: (provider) => explorer.discovered.some((each) => each.provider === provider),
      aroundEarlyClose: (close) => this.aroundEarlyClose(close),
    };
    // An entrance may ask for the components before the boot has checked them.
    const whenLinked = (): Promise<unknown> =>
      linker.linked
        .then(() => awaitDeclaredValues(wiring, container.loadedCandidates))
        .catch(ignore);
    this.adapters.push(...(await loadAdapters(settings.integrations, host, whenLinked)));
    queues.finishLoading();
  }

  onCreated(context: ServingContext): void {
    this.app.explorer.markBuilt();
    this.app.wiring.enhancers.sort();
    this.adapters.forEach((adapter) => adapter.onCreated?.(context));
    this.hooksCheck.watch(context);
    if (this.app.run.owner) {
      intercept(context, 'listen', (listen, args) =>
        this.app.run.shutdown.abandonsBoot ? new Promise(ignore) : listen(...args),
      );
    }
    if (!isMicroservice(context) || !this.hasHttpApp) this.closer.context = context;
    if (isMicroservice(context)) return;
    this.hasHttpApp = true;
    this.app.http.watchHandlers(context);
    warnOfForcedClose(context, this.app.settings);
  }

  aroundListenToSignals(signals: readonly string[], listen: () => void): void {
    const { owner } = this.app.run;
    if (owner) return owner.listenTo(signals);
    listen();
    this.signals.watchBesideNest(signals);
  }

  aroundClose(context: AppContext, close: () => Promise<void>): Promise<void> {
    this.operations?.queue.noteClose();
    return this.closer.aroundClose(context, close);
  }

  onModuleInit(): Promise<void> | void {
    return this.unlessEnclosed('onModuleInit');
  }

  onApplicationBootstrap(): Promise<void> | void {
    return this.unlessEnclosed('onApplicationBootstrap');
  }

  beforeApplicationShutdown(signal?: string): Promise<void> | void {
    return this.unlessEnclosed('beforeApplicationShutdown', signal);
  }

  /** Throws what an overriding `onClose()` has thrown, so that Nest deals with it as with any hook's error. */
  async onApplicationShutdown(signal?: string): Promise<void> {
    await this.unlessEnclosed('onApplicationShutdown', signal);
    const { shutdown } = this.app.run;
    const { failure } = shutdown;
    shutdown.failure = undefined;
    if (failure) throw failure.error;
  }

  async aroundHooks(round: HookPass): Promise<void> {
    this.app.explorer.markBuilt();
    this.onNextRound?.();
    this.closer.context ??= round.context;
    this.patches.warn();
    this.enclosed.add(round);
    const endGuard = isBootHook(round.hook) ? undefined : guardOutput();
    const callHooks = (): Promise<void> => this.callUnmovedHooks(round);
    try {
      await this.dispatch({ ...round, callHooks });
    } finally {
      this.enclosed.delete(round);
      endGuard?.();
    }
  }

  /** With a mock in the processor's place, nothing would call a moved hook but Nest. */
  private callUnmovedHooks({ hook, callHooks }: HookPass): Promise<void> {
    if (!this.operations) return callHooks();
    return this.app.wiring.container.movedHooks.hideDuring(hook, callHooks);
  }

  private unlessEnclosed(hook: Hook, signal?: string): Promise<void> | void {
    if ([...this.enclosed].some((round) => round.hook === hook)) return;
    this.patches.warn(CALLERS[hook]);
    return this.aroundHooks({ hook, signal, callHooks: () => Promise.resolve() });
  }

  private dispatch(round: HookPass): Promise<void> {
    const { operations } = this;
    const { hook } = round;
    if (hook === 'onModuleInit') return this.boot.aroundInit(round);
    if (this.isClosingAlone(round)) return round.callHooks();
    if (hook === 'onApplicationShutdown') return this.aroundLastHooks(round);
    if (!operations) return round.callHooks();
    if (hook === 'onApplicationBootstrap') return this.boot.aroundBootstrap(operations, round);
    return this.aroundShutdownHooks(operations, hook, round);
  }

  /** Keeps the processor's shutdown in step with Nest's. Every step can be repeated to no effect. */
  private async aroundShutdownHooks(
    operations: Operations,
    hook: ShutdownHook,
    round: HookPass,
  ): Promise<void> {
    const { shutdown } = this.app.run;
    await this.runUpTo(operations, hook, round.signal);
    try {
      await new HookWatch(this.app, round).run();
    } catch (error) {
      // Nest 10 and 11 call no further hook.
      await this.finish(operations);
      await this.leave();
      throw error;
    }
    if (hook === 'onModuleDestroy') return shutdown.turns?.[hook].ended.resolve();
    await this.finish(operations);
    if (round.context) this.closer.watchNextDisposal(round.context);
  }

  /** Runs the shutdown up to the place of a hook. An overriding `onClose()` may never get there. */
  private async runUpTo(
    operations: Operations,
    hook: ShutdownHook,
    signal?: string,
  ): Promise<void> {
    const { shutdown } = this.app.run;
    if (!shutdown.endsApp) this.begin(operations);
    shutdown.signal ??= signal ?? this.signals.receivedByNest;
    if (hook === 'onModuleDestroy' && this.app.settings.stopOn === 'beforeApplicationShutdown') {
      return;
    }
    const closed = this.close();
    if (hook === 'beforeApplicationShutdown') shutdown.turns?.onModuleDestroy.ended.resolve();
    await Promise.race([closed, shutdown.turns?.[hook].reached.promise]);
  }

  private begin(operations: Operations): void {
    const shutdown = operations.beginShutdown();
    shutdown.endsApp = true;
    this.hooksCheck.cancel();
    if (this.app.run.recording) this.app.run.recording.isOn = true;
    // An app that never booted has yet to learn which hooks are moved.
    if (this.app.run.stage === 'created') operations.components.graphForStop();
    this.signals.beginShutdown();
    // Also while Nest is held up in hooks that come before the first stop.
    shutdown.deadline.addEventListener('abort', () => void this.close());
  }

  /** Calls the processor's `onClose()`, once. That leads to `shutDown()`. */
  private close(): Promise<void> {
    const { run, processor, settings } = this.app;
    const { shutdown } = run;
    // With `stopOn: 'onModuleDestroy'` the stops get no signal, like that hook. SIGINT is the exception.
    const interrupt = run.signal === 'SIGINT' ? run.signal : undefined;
    const signal = settings.stopOn === 'onModuleDestroy' ? interrupt : shutdown.signal;
    const onClose = async (): Promise<void> => processor.onClose(signal);
    shutdown.turns ??= {
      onModuleDestroy: new HookTurn(),
      beforeApplicationShutdown: new HookTurn(),
    };
    return (shutdown.closed ??= onClose().catch((error: unknown) => {
      shutdown.failure = { error };
      shutdown.losses.set('onClose', "the processor's onClose() threw");
    }));
  }

  /** Runs all that is left, and waits for no more hooks. */
  private async finish(operations: Operations): Promise<void> {
    const { run } = this.app;
    const closed = this.close();
    run.shutdown.endTurns();
    await closed;
    run.shutdown.stopClock();
    if (run.stage === 'closed') return;
    run.announceStop();
    run.enter('closed');
    operations.events.complete();
  }

  /** All components have stopped by now, so `shutdownTimeout` only makes the log name a slow hook. */
  private async aroundLastHooks(round: HookPass): Promise<void> {
    const { run, gate } = this.app;
    const { shutdown } = run;
    if (!shutdown.endsApp) return round.callHooks().finally(() => this.signals.stop());
    shutdown.runClock();
    try {
      await new HookWatch(this.app, round).run();
    } finally {
      if (!gate.workInFlight.isIdle) await this.operations?.finishWorkInFlight();
      gate.workInFlight.isOver = true;
      shutdown.stopClock();
      await this.leave();
    }
  }

  /** Nest is about to raise the signal again, which ends the process. */
  private async leave(): Promise<void> {
    pauseTimeline(this.app);
    if (this.signals.receivedByNest) await letUrgentLinesLeave();
    this.signals.stop();
  }

  /** In a hybrid app, that `close()` ends one microservice. During a boot, Nest decides when it acts. */
  private async aroundEarlyClose(close: () => Promise<void>): Promise<void> {
    const { operations } = this;
    const { stage, shutdown } = this.app.run;
    if (
      !operations ||
      operations.isStopping ||
      this.hasHttpApp ||
      stage === 'booting' ||
      shutdown.endsApp
    ) {
      return close();
    }
    await this.runUpTo(operations, 'onModuleDestroy');
    const serverClosed = new Deferred();
    const closed = close().finally(() => this.finish(operations));
    this.onNextRound = serverClosed.resolve;
    await this.closer.watchDisposal(() => Promise.race([closed, serverClosed.promise]));
    await closed;
  }

  /** Closing a hybrid app's microservice calls all hooks, also where the app itself goes on. */
  private isClosingAlone({ hook, context }: HookPass): boolean {
    if (!context) return false;
    if (hook === 'onModuleDestroy' && this.hasHttpApp && isMicroservice(context)) {
      const appGoesOn = this.app.http.hasPort && !this.signals.receivedByNest;
      if (appGoesOn || this.operations?.isStopping) this.closingAlone.add(context);
    }
    return this.closingAlone.has(context);
  }
}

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

  async aroundInit(round: HookPass): Promise<void> {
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

  async aroundBootstrap(operations: Operations, round: HookPass): Promise<void> {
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
