import type { OnApplicationShutdown } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { ignore } from '../common/deferred.js';
import { onceOnProcess } from '../common/process-events.js';
import type { Intake } from '../intake/intake.js';
import type { Adapter } from '../integrations/adapter.js';
import { findIntegrations, loadAdapters } from '../integrations/load-adapters.js';
import {
  type AppContext,
  type ContextListener,
  type HookRound,
  isMicroservice,
  type ServingContext,
} from '../nest/app-contexts.js';
import { HookOwners } from '../nest/hook-owners.js';
import { type LifecycleProcessor, operationsOf } from '../processor/lifecycle-processor.js';
import type { Operations } from '../processor/operations.js';
import { LifecycleStartError } from '../runner/lifecycle-start.error.js';
import { AppShutdown } from './app-shutdown.js';
import {
  reportSkippedPhases,
  warnOfCycles,
  warnOfEarlyDestroy,
  warnOfForcedClose,
  warnOfLongDelay,
} from './boot-warnings.js';
import type { Core } from './core.js';
import { watchHooks } from './hook-watch.js';
import { passRefreshGate } from './refresh-gate.js';
import type { Settings } from './settings.js';
import { ShutdownHooksCheck } from './shutdown-hooks-check.js';
import { SignalWatch } from './signal-watch.js';
import { awaitEnrolledValues, verifyBoot } from './verification.js';

/** The boot also warns of an `onModuleDestroy` that comes too early. */
const BOOT_HOOKS = ['onModuleInit', 'onApplicationBootstrap', 'onModuleDestroy'] as const;
const SHUTDOWN_HOOKS = [
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
] as const;

/** Turns Nest's passes over the hooks of one app into one boot and one shutdown. */
export class HookBridge implements ContextListener, OnApplicationShutdown {
  /** A test that has replaced the processor with a mock has none, and then nothing is started. */
  private readonly operations?: Operations;
  private readonly closingAlone = new WeakSet<AppContext>();
  private readonly signals = new SignalWatch(() =>
    this.shutdown?.stopWaiting('Ctrl-C was pressed again'),
  );
  private readonly hooksCheck = new ShutdownHooksCheck(
    () => this.core.wiring.container.modules,
    () => this.shutdown !== undefined || this.signals.isAnyHandled,
  );
  private adapters: readonly Adapter[] = [];
  private hookOwners: HookOwners;
  private hasHttpApp = false;
  private isBooting = false;
  private verified?: Promise<void>;
  private boot?: Promise<void>;
  private shutdown?: AppShutdown;

  constructor(
    private readonly processor: LifecycleProcessor,
    private readonly settings: Settings,
    private readonly core: Core,
    private readonly intake: Intake,
  ) {
    this.hookOwners = new HookOwners(core.wiring.container, BOOT_HOOKS);
    this.operations = operationsOf(processor);
  }

  /** Loads the adapters of the packages that the app uses, and no others. */
  async integrate(config: ApplicationConfig): Promise<void> {
    const { intake, operations, core } = this;
    const { container } = core.wiring;
    const found = findIntegrations(this.settings.integrations, container);
    if (!operations || found.size === 0) return;

    // An entrance may ask for the components before the boot has checked them.
    await core.linker.linked
      .then(() => awaitEnrolledValues(core.wiring, container.loadedCandidates))
      .catch(ignore);
    this.adapters = await loadAdapters(found, {
      intake,
      container,
      config,
      isComponent: (provider) =>
        core.explorer.discovered.some((each) => each.provider === provider),
      timeoutOf: (phase) => operations.runner.timeouts.of(phase),
      aroundEarlyClose: (close) => this.aroundEarlyClose(operations, close),
    });
  }

  onCreated(context: ServingContext): void {
    this.adapters.forEach((adapter) => adapter.onCreated?.(context));
    this.hooksCheck.watch(context);
    if (isMicroservice(context)) return;
    this.hasHttpApp = true;
    this.intake.http.watchHandlers(context);
    warnOfForcedClose(context, this.settings);
  }

  onShutdownHooksEnabled(signals: readonly string[]): void {
    this.signals.watchBesideNest(signals);
  }

  onCloseCalled(): void {
    this.operations?.runner.queue.noteClose();
  }

  /** As a hook, so that Nest deals with the error as it does with any hook's. */
  onApplicationShutdown(): void {
    this.shutdown?.rethrow();
  }

  async aroundHooks(round: HookRound): Promise<void> {
    const { operations } = this;
    const { hook } = round;
    this.core.explorer.markBuilt();
    if (hook === 'onModuleInit') return this.aroundInit(round);
    if (this.isClosingAlone(round)) return round.callHooks();
    if (hook === 'onApplicationShutdown') {
      const called = this.shutdown?.aroundLastHooks(round) ?? round.callHooks();
      return called.finally(() => this.signals.stop());
    }
    if (!operations) return round.callHooks();
    if (hook === 'onApplicationBootstrap') return this.aroundBootstrap(operations, round);
    return this.beginShutdown(operations).around(hook, round);
  }

  private async aroundInit(round: HookRound): Promise<void> {
    const { explorer, wiring } = this.core;
    // One testing module can back several apps in turn.
    if (this.boot && this.shutdown?.isOver) {
      this.operations?.revive();
      this.signals.forget();
      this.boot = this.shutdown = undefined;
    }
    this.intake.http.watchAdapter();
    if (this.operations && !this.boot && !this.shutdown) {
      this.isBooting = true;
      this.signals.watchBesideApp();
      this.intake.admissions.planBoot();
    }
    try {
      await (this.verified ??= verifyBoot(explorer).then(() =>
        this.adapters.forEach((adapter) => adapter.beforeHooks?.()),
      ));
      // Each app that the container backs has added its middleware by now.
      this.hookOwners = new HookOwners(wiring.container, BOOT_HOOKS);
      await watchHooks(this.hookOwners, round);
    } catch (error) {
      await this.failBoot(error);
    }
  }

  private async aroundBootstrap(operations: Operations, round: HookRound): Promise<void> {
    let called: Promise<void> | undefined;
    const callOnce = (): Promise<void> => (called ??= watchHooks(this.hookOwners, round));
    await (this.boot ??= this.runBoot(operations, callOnce).catch((e) => this.failBoot(e)));
    // In a repeated round, or after an overriding `onRefresh()` that left them out.
    await callOnce();
  }

  private async runBoot(operations: Operations, callHooks: () => Promise<void>): Promise<void> {
    const { processor, settings, signals } = this;
    const { components } = operations.runner;
    const order = components.order();
    warnOfCycles(order);
    warnOfEarlyDestroy(components, this.hookOwners, settings.stopOn);
    warnOfLongDelay(settings);
    reportSkippedPhases(order, settings, this.intake);
    if (!this.shutdown) await passRefreshGate(settings, () => processor.plan());
    if (!this.shutdown) this.intake.admissions.planBoot();
    await operations.bootApp(callHooks, async () => processor.onRefresh());
    this.isBooting = false;
    if (this.shutdown) return;
    this.intake.admissions.finishBoot();
    signals.stopWatchingApp();
    if (settings.stopOn === 'onModuleDestroy' && settings.preStopDelay > 0) signals.watch('SIGINT');
  }

  /**
   * A boot that a signal has cancelled never settles: the code behind it must not open a port, and
   * an uncaught error would end the process in the middle of its shutdown.
   */
  private failBoot(error: unknown): Promise<never> {
    this.isBooting = false;
    this.intake.admissions.refuseWaiting();
    const isCancelled = error instanceof LifecycleStartError && error.code === 'START_CANCELLED';
    if (isCancelled && this.shutdown && this.signals.received) {
      // Where the signal does not end the process, Node would report the unsettled `await`.
      onceOnProcess('beforeExit', () => process.exit());
      return new Promise(() => {});
    }
    if (!this.shutdown) {
      this.signals.stopWatchingApp();
      this.boot = undefined;
    }
    throw error;
  }

  /** In a hybrid app, that `close()` ends one microservice. During a boot, Nest decides when it acts. */
  private async aroundEarlyClose(
    operations: Operations,
    close: () => Promise<void>,
  ): Promise<void> {
    if (this.hasHttpApp || this.isBooting || this.shutdown || operations.isStopping) return close();
    const shutdown = this.beginShutdown(operations);
    await shutdown.runUpTo('onModuleDestroy');
    try {
      await close();
    } finally {
      await shutdown.finish();
    }
  }

  private beginShutdown(operations: Operations): AppShutdown {
    const { processor, core, signals } = this;
    this.hooksCheck.cancel();
    return (this.shutdown ??= new AppShutdown(
      processor,
      operations,
      new HookOwners(core.wiring.container, SHUTDOWN_HOOKS),
      signals,
    ));
  }

  /** Closing a hybrid app's microservice calls all hooks, also where the app itself goes on. */
  private isClosingAlone({ hook, context }: HookRound): boolean {
    if (hook === 'onModuleDestroy' && this.hasHttpApp && isMicroservice(context)) {
      const appGoesOn = this.intake.http.isListening && !this.signals.receivedByNest;
      if (appGoesOn || this.operations?.isStopping) this.closingAlone.add(context);
    }
    return this.closingAlone.has(context);
  }
}
