import { Deferred } from '../common/deferred.js';
import type { Frontier } from '../common/graph.js';
import { type CancelTimer, reportProgress, startTimer } from '../common/timer.js';
import { frontierOf, type Group } from '../plan/planner.js';
import type { Call } from './call.js';
import type { Component } from './component.js';
import type { EventStream } from './event-stream.js';
import type { LifecycleEventBase, PhaseReportEvent } from './lifecycle-events.js';
import type { ShutdownTimeouts } from './shutdown-timeouts.js';

/** The limits of one operation. */
export interface RunSettings {
  readonly concurrency: number;
  readonly timeoutPerStartupPhase: number;
  readonly timeouts: ShutdownTimeouts;
  /** Its signal aborts when a shutdown may wait no longer, which cuts short whatever runs then. */
  readonly deadline: { readonly signal: AbortSignal };
  readonly queue: {
    /** The names of the operations that wait for this one. */
    readonly queued: readonly string[];
    isQueued(promise: unknown): boolean;
  };
}

type Ending = 'finished' | 'halted' | 'timed-out';

/** Issues the calls of one phase, each once those that it waits for have finished. */
export class PhaseRun {
  /** In the order in which they were made. */
  readonly calls: Map<Component, Call> = new Map();
  /** With their places in the group. */
  private readonly inFlight = new Map<Component, number>();
  private readonly frontier: Frontier;
  private readonly ended = new Deferred<Ending>();
  private readonly began = performance.now();
  private metered = 0;
  private isHalted = false;

  constructor(
    private readonly group: Group<Component>,
    private readonly event: LifecycleEventBase,
    private readonly events: EventStream,
    private readonly settings: RunSettings,
    /** Takes a component's turn. Returns what to wait for, if anything. */
    private readonly visit: (component: Component) => Promise<unknown> | undefined,
  ) {
    this.frontier = frontierOf(group);
  }

  get unfinished(): Component[] {
    return [...this.inFlight.keys()];
  }

  async run(timeout: number): Promise<Ending> {
    this.advance();
    if (this.inFlight.size === 0) return this.ended.promise;
    const timers = [
      startTimer(timeout, () => this.halt('timed-out')),
      this.reportWaiting(() => this.unfinished),
    ];
    const ending = await this.ended.promise;
    timers.forEach((cancel) => cancel());
    return ending;
  }

  /** No call is issued from this moment on. */
  halt(ending: Ending = 'halted'): void {
    this.isHalted = true;
    this.ended.resolve(ending);
  }

  /** After a halt: those that never had their turn, in the order they would have had it. */
  takeQueued(): Component[] {
    for (const place of this.inFlight.values()) this.frontier.finish(place);
    return this.frontier.takeAll().flatMap((place) => this.group.members[place] ?? []);
  }

  call(component: Component, make: () => Call): Call {
    const { event } = this;
    if (this.calls.size === 0) {
      const type = event.action === 'start' ? 'phase-starting' : 'phase-stopping';
      this.events.emit({ type, ...event });
    }
    const call = make();
    this.calls.set(component, call);
    return call;
  }

  reportWaiting(subjects: () => Component[]): CancelTimer {
    return reportProgress(() => this.report('phase-waiting', subjects()));
  }

  report(
    type: PhaseReportEvent['type'],
    subjects: Iterable<Component>,
    succeeded?: string[],
  ): void {
    const components = Array.from(subjects, ({ name }) => name);
    if (components.length === 0) return;
    const duration = performance.now() - this.began;
    this.events.emit(
      { type, ...this.event, duration, components },
      { queued: this.settings.queue.queued, succeeded },
    );
  }

  private advance(): void {
    const { frontier, group, settings } = this;
    for (let at = frontier.peek(); at !== undefined && !this.isHalted; at = frontier.peek()) {
      const component = group.members[at];
      if (component && this.metered >= settings.concurrency) return;
      frontier.take();
      if (!component || !this.takeTurn(component, at)) frontier.finish(at);
    }
    if (this.inFlight.size === 0) this.ended.resolve('finished');
  }

  /** Returns whether the turn lasts. */
  private takeTurn(component: Component, place: number): boolean {
    const pending = this.visit(component);
    if (!pending) return false;
    // A drain only waits, so it is outside `concurrency`.
    const weight = component.definition.isEntrance ? 0 : 1;
    this.inFlight.set(component, place);
    this.metered += weight;
    void pending.then(() => {
      if (this.isHalted) return;
      this.inFlight.delete(component);
      this.metered -= weight;
      this.frontier.finish(place);
      this.advance();
    });
    return true;
  }
}
