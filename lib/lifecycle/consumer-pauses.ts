import { urgent } from '../common/logger.js';
import { label, printable, showDuration, summarize } from '../common/text.js';
import { nextTurn } from '../common/timers.js';
import { wait, waitForNetwork } from '../common/wait.js';
import type { PausedComponent } from '../entrances/admissions.js';
import type { Entrance } from '../entrances/entrance.js';
import { type HandlerCounter, RunningCalls } from '../entrances/handler-counter.js';
import { showWork, type Work } from '../entrances/work-record.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Component } from './component.js';
import type { LifecycleReason } from './lifecycle.decorators.js';
import type { OperationContext } from './operations.js';
import type { Group } from './planner.js';
import type { StepGraph } from './step-graph.js';

/** How often a pause checks whether a running handler has begun to await it. */
const CHECK_INTERVAL = 20;

/** The components of one phase that are about to stop. */
interface Stopping {
  readonly components: readonly Component[];
  readonly phase: number;
  readonly injectsOne: (provider: AppProvider) => boolean;
}

/** An entrance, with those of its handlers that inject a component which is about to stop. */
interface Affected {
  readonly entrance: Entrance;
  readonly handlers: readonly HandlerCounter[];
}

/**
 * Holds consumers and scheduled jobs while `pause()`, `stop()` or `checkpoint()` has stopped a
 * component that their handlers inject. A hold ends by itself when that component has started again.
 */
export class ConsumerPauses {
  private readonly holds = new Map<Component, PausedComponent>();

  constructor(private readonly app: OperationContext) {}

  /** The components that are down, and for whose sake consumers are held. */
  get components(): Set<Component> {
    return new Set([...this.holds].flatMap(([component, { isUp }]) => (isUp ? [] : component)));
  }

  /**
   * Comes right before the stops of one phase, because a `stop()` in a higher phase may still need a
   * consumer. Resolves to false if a shutdown has begun while handlers were running. The shutdown
   * gives them more time, so the caller leaves the remaining stops to it.
   */
  holdFor(
    { members, phase }: Group<Component>,
    graph: StepGraph,
    reason: LifecycleReason,
  ): Promise<boolean> | undefined {
    const { gate, state } = this.app;
    if (gate.pausable.length === 0 || state.stopping.aborted) return undefined;
    const components = members.flatMap((member) => (member?.needsStop(reason) ? member : []));
    gate.admissions.pause(components.map((component) => this.createHold(component, graph)));

    const injectsOne = (provider: AppProvider): boolean =>
      components.some((each) => graph.isNeededBy(provider, each));
    const affected = gate.pausable
      .map((entrance) => ({
        entrance,
        handlers: entrance.handlersThat(({ providers }) => providers.some(injectsOne)),
      }))
      .filter(({ handlers }) => handlers.length > 0);
    if (affected.length === 0) return undefined;
    return this.finishWork(affected, { components, phase, injectsOne });
  }

  /**
   * Releases the consumers of components that are usable without a start, such as one that was not
   * stopped after all.
   */
  release(matches: (component: Component) => boolean): void {
    for (const component of this.holds.keys()) if (matches(component)) this.holds.delete(component);
    this.app.gate.admissions.reconsider();
  }

  private createHold(component: Component, graph: StepGraph): PausedComponent {
    const { holds } = this;
    const earlierStart = component.latestStart;
    const hold: PausedComponent = {
      isInjectedBy: (provider) => graph.isNeededBy(provider, component),
      get isUp(): boolean {
        const hasRestarted = component.isStarted && component.latestStart !== earlierStart;
        return hasRestarted || holds.get(component) !== hold;
      },
    };
    holds.set(component, hold);
    return hold;
  }

  private async finishWork(
    affected: readonly Affected[],
    { components, phase, injectsOne }: Stopping,
  ): Promise<boolean> {
    const { gate, state, timeouts } = this.app;
    const timeout = timeouts.of(phase);
    const timeUp = new AbortController();
    const finish = async (each: Affected): Promise<void> => {
      await each.entrance.source.pause?.({ signal: timeUp.signal, timeout });
      await this.finishHandlers(each, timeUp.signal);
    };
    const unfinished = (): Work[] => affected.flatMap((each) => this.unfinishedWork(each));
    const stopping = summarize(components.map(label));
    const report = (waited: number): void => {
      const names = affected.map(({ entrance }) => entrance.source.name);
      const work = [...unfinished(), ...gate.workInFlight.callsOf(injectsOne).work];
      urgent.warn(
        `Still waiting after ${showDuration(waited)} for ${showWork(work) || summarize(names)}, before stopping ${stopping}`,
      );
    };

    const finished = Promise.all(affected.map(finish)).then(() =>
      this.finishListeners(injectsOne, timeUp.signal),
    );
    const isInTime = await wait(finished, {
      timeout,
      signal: state.shutdownRequested,
      onSlow: report,
      onGiveUp: () => timeUp.abort(),
    });
    if (isInTime) return true;
    if (state.isShuttingDown) return false;
    for (const each of affected) {
      const what = `${printable(each.entrance.source.name)} ran out of time before the stop of ${stopping}. Unfinished`;
      each.entrance.lose(this.unfinishedWork(each), what, timeouts.fixForWork(phase));
      new RunningCalls(each.handlers).takeUnreported();
    }
    return true;
  }

  /** Waits until nothing has been running for a turn of the event loop, since a job sets off its listeners. */
  private async finishHandlers(affected: Affected, signal: AbortSignal): Promise<void> {
    const { entrance, handlers } = affected;
    const isQuiet = (): boolean =>
      this.unfinishedWork(affected).length === 0 && entrance.source.isSettling !== true;
    while (!signal.aborted) {
      await this.app.gate.awaitingHandlers.look();
      if (isQuiet()) {
        await nextTurn();
        if (isQuiet()) return;
      }
      const calls = new RunningCalls(handlers);
      await waitForNetwork(CHECK_INTERVAL, signal, calls.isOver ? undefined : calls.ended);
    }
  }

  /** The last jobs may have emitted events. Listeners are never held, so only the calls of this moment count. */
  private async finishListeners(
    injectsOne: Stopping['injectsOne'],
    signal: AbortSignal,
  ): Promise<void> {
    const { awaitingHandlers, workInFlight } = this.app.gate;
    const calls = workInFlight.callsOf(injectsOne);
    while (!calls.isOver && !signal.aborted) {
      await awaitingHandlers.look();
      if (calls.handlers.every(({ name }) => awaitingHandlers.hasRequested(name))) return;
      await waitForNetwork(CHECK_INTERVAL, signal, calls.ended);
    }
  }

  /** Leaves out calls that await an operation, streams that may be endless, and what was reported before. */
  private unfinishedWork({ entrance, handlers }: Affected): Work[] {
    const { awaitingHandlers } = this.app.gate;
    return new RunningCalls(handlers, (_, { isReported }) => !isReported).work
      .map(({ name, count }) => ({
        name,
        count: count - awaitingHandlers.countOf(name) - (entrance.source.streamsOf?.(name) ?? 0),
      }))
      .filter(({ count }) => count > 0);
  }
}
