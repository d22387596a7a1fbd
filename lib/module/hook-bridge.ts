import type { OnApplicationShutdown } from '@nestjs/common';
import type { ComponentExplorer } from '../components/component-explorer.js';
import type { HttpDrain } from '../intake/http/http-drain.js';
import { type ContextListener, type HookRound, isMicroservice } from '../nest/app-contexts.js';
import { type LifecycleProcessor, OPERATIONS } from '../processor/lifecycle-processor.js';
import { AppShutdown } from './app-shutdown.js';
import { warnOfCycles, warnOfEarlyDestroy } from './boot-warnings.js';
import { passRefreshGate } from './refresh-gate.js';
import type { Settings } from './settings.js';
import { SignalWatch } from './signal-watch.js';
import { verifyBoot } from './verification.js';

/** Turns Nest's passes over the hooks of one app into one boot and one shutdown. */
export class HookBridge implements ContextListener, OnApplicationShutdown {
  private signals = new SignalWatch();
  private verified?: Promise<void>;
  private boot?: Promise<void>;
  private shutdown?: AppShutdown;

  constructor(
    private readonly processor: LifecycleProcessor,
    private readonly settings: Settings,
    private readonly explorer: ComponentExplorer,
    private readonly http: HttpDrain,
  ) {}

  onCreated(): void {}
  onShutdownHooksEnabled(): void {}
  onCloseCalled(): void {}

  onApplicationShutdown(): void {
    this.shutdown?.rethrow();
  }

  async aroundHooks({ hook, context, signal, callHooks }: HookRound): Promise<void> {
    const { processor, settings } = this;
    const operations = processor[OPERATIONS];
    this.explorer.markBuilt();
    if (hook === 'onModuleInit') {
      if (this.boot && this.shutdown?.isOver) {
        operations.revive();
        this.boot = this.shutdown = undefined;
        this.signals = new SignalWatch();
      }
      if (settings.drainHttp) this.http.track();
      await (this.verified ??= verifyBoot(this.explorer));
      return callHooks();
    }
    // A test that has replaced the processor with a mock has none, and then nothing is started.
    if (!operations || hook === 'onApplicationShutdown') return callHooks();
    if (hook === 'onApplicationBootstrap') {
      let called: Promise<void> | undefined;
      const callOnce = (): Promise<void> => (called ??= callHooks());
      await (this.boot ??= this.runBoot(callOnce));
      return callOnce();
    }
    if (isMicroservice(context) && operations.isStopping) return callHooks();
    this.signals.stop();
    this.shutdown ??= new AppShutdown(processor, operations);
    const known = hook === 'onModuleDestroy' ? this.signals.received : signal;
    return this.shutdown.around(hook, known, callHooks);
  }

  private async runBoot(callHooks: () => Promise<void>): Promise<void> {
    const { processor, settings } = this;
    const { components } = processor[OPERATIONS].runner;
    warnOfCycles(components.order());
    if (settings.stopOn !== 'onModuleDestroy') warnOfEarlyDestroy(components.exploration);
    if (!this.shutdown) await passRefreshGate(settings, () => processor.plan());
    await processor[OPERATIONS].bootApp(callHooks, async () => processor.onRefresh());
    if (settings.stopOn === 'onModuleDestroy' && settings.preStopDelay > 0 && !this.shutdown) {
      this.signals.watch('SIGINT');
    }
  }
}
