import type { Frontier } from '../common/graph.js';
import { Deferred } from '../common/promises.js';
import { type Limit, wait } from '../common/wait.js';
import type { Call } from './call.js';
import type { Component } from './component.js';
import type { PhaseBeginEvent, PhaseReportEvent } from './events.js';
import type { OperationContext } from './operations.js';
import { frontierOf, type Group } from './planner.js';

type Ending = 'finished' | 'halted' | 'timed-out';

/** Issues the calls of one phase, each once those that it waits for have finished. */
export class PhaseScheduler {
  /** In the order in which they were made. */
  readonly calls: Map<Component, Call> = new Map();
  isHalted: boolean = false;
  /** With their places in the group. */
  private readonly inFlight = new Map<Component, number>();
  private readonly frontier: Frontier;
  private readonly ended = new Deferred<Ending>();
  private readonly began = performance.now();
  private metered = 0;

  constructor(
    private readonly group: Group<Component>,
    private readonly event: Omit<PhaseBeginEvent, 'type'>,
    private readonly context: OperationContext,
    /** Takes a component's turn. Returns what to wait for, if anything. */
    private readonly visit: (component: Component) => Promise<unknown> | undefined,
  ) {
    this.frontier = frontierOf(group);
  }

  get unfinished(): Component[] {
    return [...this.inFlight.keys()];
  }

  async run(limit: Limit): Promise<Ending> {
    if (limit.signal?.aborted) return 'timed-out';
    this.advance();
    if (this.inFlight.size > 0) {
      await wait(this.ended.promise, {
        ...limit,
        onSlow: () => this.report('phase-waiting', this.unfinished),
        onGiveUp: () => this.halt('timed-out'),
      });
    }
    return this.ended.promise;
  }

  /** No call is issued from this moment on. */
  halt(ending: Ending = 'halted'): void {
    this.isHalted = true;
    this.ended.resolve(ending);
  }

  /** After a halt: those that were never called, in the order they would have been. */
  takeQueued(): Component[] {
    const waiting = this.unfinished.filter((component) => !this.calls.has(component));
    for (const place of this.inFlight.values()) this.frontier.finish(place);
    return [
      ...waiting,
      ...this.frontier.takeAll().flatMap((place) => this.group.members[place] ?? []),
    ];
  }

  call(component: Component, make: () => Call): Call {
    const { event } = this;
    if (this.calls.size === 0) {
      const type = event.action === 'start' ? 'phase-starting' : 'phase-stopping';
      this.context.events.emit({ type, ...event });
    }
    const call = make();
    this.calls.set(component, call);
    return call;
  }

  report(
    type: PhaseReportEvent['type'],
    subjects: Iterable<Component>,
    succeeded?: string[],
  ): void {
    const components = Array.from(subjects, ({ name }) => name);
    if (components.length === 0) return;
    const duration = performance.now() - this.began;
    this.context.events.emit(
      { type, ...this.event, duration, components },
      { queued: this.context.queue.queued, succeeded },
    );
  }

  private advance(): void {
    const { frontier, group } = this;
    const { settings } = this.context;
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
    const weight = component.isDrain ? 0 : 1;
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
