import { Inject, Injectable } from '@nestjs/common';
import type { LifecycleEngine } from '../processor/operations.js';
import { ENGINE, LifecycleProcessor } from '../processor/lifecycle-processor.js';
import { HttpDrain } from '../intake/http/http-drain.js';
import { ComponentExplorer } from '../components/component-explorer.js';
import { HookSequence } from './hook-sequence.js';
import { SETTINGS, type Settings } from './settings.js';
import { verifyBoot } from './verification.js';

type Hook = 'init' | 'bootstrap' | 'destroy' | 'beforeShutdown';

/**
 * Receives Nest's hooks from the two modules that enclose all others. Nest 10 keeps their order at
 * shutdown and later majors reverse it, so whichever calls first is the one before the others.
 */
@Injectable()
export class HookDispatcher {
  private readonly firstCallers = new Map<Hook, object>();
  /** A test that has replaced the processor with a mock has none, and then nothing is started. */
  private readonly engine?: LifecycleEngine;
  private sequence?: HookSequence;
  private verified?: Promise<void>;

  constructor(
    @Inject(LifecycleProcessor) private readonly processor: LifecycleProcessor,
    @Inject(SETTINGS) private readonly settings: Settings,
    @Inject(ComponentExplorer) private readonly explorer: ComponentExplorer,
    @Inject(HttpDrain) private readonly drain: HttpDrain,
  ) {
    if (!(processor instanceof LifecycleProcessor)) return;
    this.engine = processor[ENGINE];
    this.sequence = new HookSequence(processor, this.engine, settings);
  }

  async init(caller: object): Promise<void> {
    if (!this.isFirst('init', caller)) return;
    const { engine, processor, settings } = this;
    // One testing module can back several apps in turn.
    if (engine && this.sequence?.isOver) {
      engine.revive();
      this.sequence = new HookSequence(processor, engine, settings);
    }
    if (settings.drainHttp) this.drain.track();
    await (this.verified ??= verifyBoot(this.explorer));
  }

  async bootstrap(caller: object): Promise<void> {
    await (this.isFirst('bootstrap', caller)
      ? this.sequence?.beginBoot()
      : this.sequence?.finishBoot());
  }

  async destroy(caller: object): Promise<void> {
    if (this.isFirst('destroy', caller) && !this.isEcho) await this.sequence?.announceShutdown();
  }

  async beforeShutdown(caller: object, signal: string | undefined): Promise<void> {
    const isFirst = this.isFirst('beforeShutdown', caller);
    if (this.isEcho) return;
    await (isFirst ? this.sequence?.beginShutdown(signal) : this.sequence?.finishShutdown(signal));
  }

  /** Closing a hybrid app's microservice calls all hooks, also from inside a component's `stop`. */
  private get isEcho(): boolean {
    return this.engine?.isInsideStop === true;
  }

  private isFirst(hook: Hook, caller: object): boolean {
    this.explorer.markBuilt();
    if (!this.firstCallers.has(hook)) this.firstCallers.set(hook, caller);
    return this.firstCallers.get(hook) === caller;
  }
}
