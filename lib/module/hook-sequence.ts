import { Interlude } from '../processor/interlude.js';
import type { LifecycleEngine } from '../processor/operations.js';
import type { LifecycleProcessor } from '../processor/lifecycle-processor.js';
import { warnOfCycles, warnOfEarlyDestroy } from './boot-warnings.js';
import { InterruptWatch } from './interrupt-watch.js';
import { passRefreshGate } from './refresh-gate.js';
import type { Settings } from './settings.js';

/** One boot and one shutdown, each in two halves. Every step can be repeated to no effect. */
export class HookSequence {
  private readonly boot = new Interlude();
  private readonly shutdown = new Interlude();
  private readonly interrupt = new InterruptWatch();
  private hasBooted = false;
  private isClosing = false;
  private isClosed = false;

  constructor(
    private readonly processor: LifecycleProcessor,
    private readonly engine: LifecycleEngine,
    private readonly settings: Settings,
  ) {}

  get isOver(): boolean {
    return this.hasBooted && this.isClosed;
  }

  beginBoot(): Promise<void> {
    this.hasBooted = true;
    return this.boot.firstHalf(async () => {
      const { processor, engine, settings } = this;
      warnOfCycles(engine.roster.survey());
      if (settings.stopOn !== 'onModuleDestroy') warnOfEarlyDestroy(engine.roster.exploration);
      if (!this.isClosing) await passRefreshGate(settings, () => processor.plan());

      engine.interludes.boot = this.boot;
      await processor.onRefresh();
      if (settings.stopOn === 'onModuleDestroy' && settings.preStopDelay > 0 && !this.isClosing) {
        this.interrupt.start();
      }
    });
  }

  finishBoot(): Promise<void> {
    return this.boot.secondHalf();
  }

  /** The first moment of a shutdown. */
  async announceShutdown(): Promise<void> {
    if (!this.isClosing) this.engine.terminate();
    this.isClosing = true;
    this.interrupt.stop();
    if (this.settings.stopOn === 'onModuleDestroy') await this.beginShutdown(this.interrupt.signal);
  }

  beginShutdown(signal: string | undefined): Promise<void> {
    return this.shutdown.firstHalf(() => {
      this.engine.interludes.shutdown = this.shutdown;
      return this.processor.onClose(signal);
    });
  }

  async finishShutdown(signal: string | undefined): Promise<void> {
    this.engine.learnSignal(signal);
    try {
      await this.shutdown.secondHalf();
    } finally {
      if (!this.isClosed) this.engine.dispose();
      this.isClosed = true;
    }
  }
}
