import { Deferred } from '../common/deferred.js';
import type { Frontier } from '../common/graph.js';
import { type CancelTimer, reportProgress, startTimer } from '../common/timer.js';
import type { Call } from './call.js';
import type { Component } from './component.js';
import type { LifecycleEvent, LifecycleEventBase, PhaseReportEvent } from './lifecycle-events.js';
import { frontierOf, type Stage } from '../processor/component-order.js';

export interface StageSettings {
  readonly event: LifecycleEventBase;
  readonly concurrency: number;
  readonly timeout: number;
  readonly emit: (event: LifecycleEvent) => void;
  /** Takes a component's turn. Returns what to wait for, if anything. */
  readonly visit: (component: Component) => Promise<unknown> | undefined;
}

/** Issues the calls of one phase, each once those that it waits for have finished. */
export class StageRun {
  /** In the order in which they were made. */
  readonly calls: Map<Component, Call> = new Map();
  private readonly inFlight = new Map<Component, number | undefined>();
  private readonly frontier: Frontier;
  private readonly ended = new Deferred<'finished' | 'halted' | 'timed-out'>();
  private readonly began = performance.now();
  private metered = 0;
  private isHalted = false;
  private isAnnounced = false;

  constructor(
    private readonly stage: Stage,
    private readonly settings: StageSettings,
  ) {
    this.frontier = frontierOf(stage);
  }

  get unfinished(): Component[] {
    return [...this.inFlight.keys()];
  }

  /** `alongside` takes its turn first, waits for nothing and is outside `concurrency`. */
  async run(alongside?: Component): Promise<'finished' | 'halted' | 'timed-out'> {
    if (alongside && !this.isHalted) this.visit(alongside, undefined);
    this.advance();
    const timers: CancelTimer[] = [];
    if (this.inFlight.size > 0) {
      timers.push(
        startTimer(this.settings.timeout, () => this.halt('timed-out')),
        reportProgress(() => this.report('phase-waiting', this.unfinished)),
      );
    }
    const ending = await this.ended.promise;
    timers.forEach((cancel) => cancel());
    return ending;
  }

  /** No call is issued from this moment on. */
  halt(ending: 'halted' | 'timed-out' = 'halted'): void {
    this.isHalted = true;
    this.ended.resolve(ending);
  }

  /** After a halt: those that never had their turn, in the order they would have had it. */
  takeQueued(): Component[] {
    for (const slot of this.inFlight.values()) if (slot !== undefined) this.frontier.finish(slot);
    return this.frontier.takeAll().flatMap((slot) => this.stage.slots[slot] ?? []);
  }

  call(component: Component, make: () => Call): Call {
    if (!this.isAnnounced) {
      this.isAnnounced = true;
      const { event, emit } = this.settings;
      emit({ type: event.action === 'start' ? 'phase-starting' : 'phase-stopping', ...event });
    }
    const call = make();
    this.calls.set(component, call);
    return call;
  }

  report(type: PhaseReportEvent['type'], subjects: Iterable<Component>): void {
    const components = Array.from(subjects, ({ name }) => name);
    const { event, emit } = this.settings;
    if (components.length > 0) {
      emit({ type, ...event, duration: performance.now() - this.began, components });
    }
  }

  private advance(): void {
    const { frontier, stage, settings } = this;
    for (let slot = frontier.peek(); slot !== undefined && !this.isHalted; slot = frontier.peek()) {
      const component = stage.slots[slot];
      if (component && this.metered >= settings.concurrency) return;
      frontier.take();
      if (!component || !this.visit(component, slot)) frontier.finish(slot);
    }
    if (this.inFlight.size === 0) this.ended.resolve('finished');
  }

  private visit(component: Component, slot: number | undefined): boolean {
    const pending = this.settings.visit(component);
    if (!pending) return false;
    this.inFlight.set(component, slot);
    if (slot !== undefined) this.metered++;
    void pending.then(() => {
      if (this.isHalted) return;
      this.inFlight.delete(component);
      if (slot !== undefined) {
        this.metered--;
        this.frontier.finish(slot);
      }
      this.advance();
    });
    return true;
  }
}
