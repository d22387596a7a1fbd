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
  /** The calls of this phase, in the order in which they were made. */
  readonly calls: Map<Component, Call> = new Map();
  isHalted: boolean = false;
  /** The components whose call is running, each with its place in the group. */
  private readonly inFlight = new Map<Component, number>();
  private readonly frontier: Frontier;
  private readonly ended = new Deferred<Ending>();
  private readonly began = performance.now();
  private callsInFlight = 0;

  constructor(
    private readonly group: Group<Component>,
    private readonly event: Omit<PhaseBeginEvent, 'type'>,
    private readonly context: OperationContext,
    /** Makes a component's call, if it needs one. Returns what to wait for, if anything. */
    private readonly visit: (component: Component) => Promise<unknown> | undefined,
  ) {
    this.frontier = frontierOf(group);
  }

  get phase(): number {
    return this.group.phase;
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

  /**
   * After a halt: returns the components that were never called, in the order in which they would have
   * been.
   */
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

  /** `details` says which of the components have succeeded, or were called when the time was up. */
  report(
    type: PhaseReportEvent['type'],
    subjects: readonly Component[],
    { succeeded, calledLate }: { succeeded?: Component[]; calledLate?: Component[] } = {},
  ): void {
    const { events, queue, timeouts } = this.context;
    const components = namesOf(subjects);
    if (components.length === 0) return;
    const isHeldByWork = subjects.some(({ isDrain }) => isDrain);
    const phase = this.phase;
    events.emit(
      { type, ...this.event, duration: performance.now() - this.began, components },
      {
        queued: queue.queued,
        succeeded: succeeded && { names: namesOf(succeeded), duration: this.spanOf(succeeded) },
        calledLate: calledLate && namesOf(calledLate),
        fix: isHeldByWork ? timeouts.fixForWork(phase) : timeouts.fixForStop(phase),
      },
    );
  }

  /**
   * The time from the first call of these components to the end of the last. The phase may have waited
   * longer, for other components.
   */
  private spanOf(components: readonly Component[]): number {
    let [first, last] = [Infinity, -Infinity];
    for (const component of components) {
      const { began, duration = 0 } = this.calls.get(component) as Call;
      first = Math.min(first, began);
      last = Math.max(last, began + duration);
    }
    return last - first;
  }

  private advance(): void {
    const { frontier, group } = this;
    const { settings } = this.context;
    for (let at = frontier.peek(); at !== undefined && !this.isHalted; at = frontier.peek()) {
      const component = group.members[at];
      if (component && this.callsInFlight >= settings.concurrency) return;
      frontier.take();
      if (!component || !this.issue(component, at)) frontier.finish(at);
    }
    if (this.inFlight.size === 0) this.ended.resolve('finished');
  }

  /** Returns whether there is something to wait for. */
  private issue(component: Component, place: number): boolean {
    const pending = this.visit(component);
    if (!pending) return false;
    // A drain only waits, so it does not count towards `concurrency`.
    const weight = component.isDrain ? 0 : 1;
    this.inFlight.set(component, place);
    this.callsInFlight += weight;
    void pending.then(() => {
      if (this.isHalted) return;
      this.inFlight.delete(component);
      this.callsInFlight -= weight;
      this.frontier.finish(place);
      this.advance();
    });
    return true;
  }
}

function namesOf(components: readonly Component[]): string[] {
  return components.map(({ name }) => name);
}
