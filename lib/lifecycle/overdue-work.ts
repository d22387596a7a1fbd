import { logger, urgent } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { Deferred } from '../common/promises.js';
import { label, printable, showDuration } from '../common/text.js';
import { wait, waitForNetwork } from '../common/wait.js';
import type { RunningCalls } from '../entrances/handler-counter.js';
import { showWork, type Work } from '../entrances/work-record.js';
import type { Call } from './call.js';
import type { Component } from './component.js';
import type { OperationContext } from './operations.js';
import { DEFAULT_TIMEOUT } from './shutdown-timeouts.js';
import type { StepGraph } from './step-graph.js';
import { stopTimeoutError } from './stop-operation.js';

/** How long a request gets to write its answer after a shutdown hook has woken it. */
const ANSWER_TIME = 1000;

/** Something that the shutdown still waits for, although its phase is over. */
interface Overdue {
  /** The components that stay up for this work. */
  needs(): Iterable<Component>;
  /** Resolves when Nest's shutdown hooks need not wait for this work any more. */
  readonly allowsHooks: Deferred;
  holdsUpHooks: boolean;
  readonly ended: Deferred;
}

/**
 * The work that outlasts the 10 s of its phase. The next phases begin, so that the other entrances
 * stop taking work, and the components that this work injects stay up. How long it may go on:
 *
 * - with a finite `shutdownTimeout`: until the reserve begins, ahead of Nest's hooks;
 * - where plain Nest has a limit of its own for it: until that limit, ahead of the hooks;
 * - where plain Nest would wait for ever: for ever, and beside the hooks, since one may be what ends it;
 * - a moved hook: for ever, and nothing else stops before it has returned.
 */
export class OverdueWork {
  private readonly all = new Set<Overdue>();
  private readonly hooksAreOver = new Deferred();

  constructor(
    private readonly context: OperationContext,
    private readonly graph: StepGraph,
    /** Whether the app has a shutdown hook that is still to come. */
    private hasHooksAhead: boolean,
  ) {}

  get isEmpty(): boolean {
    return this.all.size === 0;
  }

  neededComponents(): Set<Component> {
    return new Set([...this.all].flatMap((overdue) => [...overdue.needs()]));
  }

  holdsUp(point: 'hooks' | 'end'): boolean {
    return [...this.all].some(({ holdsUpHooks }) => holdsUpHooks || point === 'end');
  }

  async waitUntil(point: 'hooks' | 'end'): Promise<void> {
    const waits = Array.from(this.all, (each) => (point === 'end' ? each.ended : each.allowsHooks));
    if (waits.length > 0) await Promise.all(waits.map(({ promise }) => promise));
  }

  /**
   * Call this when the hooks have run, or when one is slow. A slow hook may be waiting for the very
   * requests that were kept open for the hooks.
   */
  stopWaitingForHooks(): void {
    this.hasHooksAhead = false;
    this.hooksAreOver.resolve();
  }

  /** Takes the calls that a component waits for before its stop. Returns whether they get more time. */
  adoptCalls(component: Component, calls: RunningCalls, phase: number): boolean {
    const { timeouts, state, gate } = this.context;
    const timeout = timeouts.isSet(phase) ? 0 : timeouts.extraTime;
    if (timeout === 0) return false;
    const needs = (): Set<Component> => this.graph.withDependencies((each) => each === component);
    this.add(needs, async () => {
      await wait(calls.ended, {
        timeout,
        signal: state.deadline.signal,
        onSlow: (waited) => reportWait(waited, 'work in flight', calls.work),
      });
      gate.workInFlight.lose(calls, timeouts.fixForWork(phase));
    });
    return true;
  }

  /** Takes a drain or a stop whose phase has timed out. Returns whether it gets more time. */
  adoptStop(component: Component, call: Call, phase: number): boolean {
    const { timeouts, state, caller } = this.context;
    if (state.deadline.signal.aborted) return false;
    const lateBeginning = timeouts.isSet(phase) ? undefined : component.lateBeginning;
    if (
      !lateBeginning &&
      this.extraTimeOf(component, phase) === 0 &&
      !this.mayEndInHook(component)
    ) {
      return false;
    }

    let isOnlyKeptOpen = false;
    const needs = (): Iterable<Component> => (isOnlyKeptOpen ? [] : this.neededBy(component));
    this.add(needs, async (allowHooks) => {
      if (lateBeginning) await this.giveOwnTime(call, await lateBeginning);
      if (call.isAwaited && this.extraTimeOf(component, phase) > 0) {
        await this.giveExtraTime(component, call, phase, allowHooks);
      }
      if (call.isAwaited && this.mayEndInHook(component)) {
        isOnlyKeptOpen = true;
        await this.keepOpenForHooks(component, call, phase, allowHooks);
      }
      if (call.isAwaited) {
        caller.giveUp(component, call, stopTimeoutError(state, phase, call.elapsed));
      } else if (call.outcome?.failed === false) {
        logger.log(`Stopped ${printable(component.name)} in ${showDuration(call.elapsed)}`);
      }
    });
    return true;
  }

  private add(needs: Overdue['needs'], follow: (allowHooks: () => void) => Promise<void>): void {
    const overdue: Overdue = {
      needs,
      allowsHooks: new Deferred(),
      holdsUpHooks: true,
      ended: new Deferred(),
    };
    const allowHooks = (): void => {
      overdue.holdsUpHooks = false;
      overdue.allowsHooks.resolve();
    };
    this.all.add(overdue);
    void follow(allowHooks).finally(() => {
      this.all.delete(overdue);
      allowHooks();
      overdue.ended.resolve();
    });
  }

  /** How much longer than 10 s the component's work may run. */
  private extraTimeOf(component: Component, phase: number): number {
    const { timeouts, state } = this.context;
    if (timeouts.isSet(phase) || !component.hasRunningWork) return 0;
    if (component.isInMovedHook) return Infinity;
    // A failed boot ends the process on plain Nest, without a wait.
    if (!state.isShuttingDown) return 0;
    if (timeouts.isShutdownLimited) return timeouts.extraTime;
    return Math.max(0, (component.entrance?.source.plainNestWait ?? 0) - DEFAULT_TIMEOUT);
  }

  /** A transport has gone on serving for an HTTP request, so its own 10 s begin later. */
  private async giveOwnTime(call: Call, beganAt: number): Promise<void> {
    const { signal } = this.context.state.deadline;

    const timeout = Math.max(0, DEFAULT_TIMEOUT - (performance.now() - beganAt));
    if (call.pending) await wait(call.pending, { timeout, signal });
  }

  private async giveExtraTime(
    component: Component,
    call: Call,
    phase: number,
    allowHooks: () => void,
  ): Promise<void> {
    const { deadline } = this.context.state;
    const timeout = this.extraTimeOf(component, phase);
    const isEndless = timeout === Infinity;
    const isHook = component.isInMovedHook;
    const workIsOver = new Deferred();
    const report = (waited: number): void =>
      reportWait(waited, nameOfWait(component), component.runningWork, isEndless);
    const checkWork = (waited: number): void => {
      const isSameWait = component.isInMovedHook === isHook;
      if (isSameWait && this.extraTimeOf(component, phase) > 0) report(waited);
      else workIsOver.resolve();
    };

    report(0);
    if (isEndless && !isHook) {
      component.entrance?.source.onHooksBegin?.();
      allowHooks();
    }
    const isInTime = await wait(Promise.race([call.pending, workIsOver.promise]), {
      timeout,
      signal: deadline.signal,
      onSlow: checkWork,
      // On plain Nest, a wait that nothing can end lets the process exit.
      unref: isEndless,
      onStuck: () => deadline.expire('nothing was left to run'),
    });
    // What is left, such as a last acknowledgement or the stop() after a loop, gets the usual time.
    if (isInTime && call.pending) {
      await wait(call.pending, { timeout: DEFAULT_TIMEOUT, signal: deadline.signal });
    }
  }

  private mayEndInHook({ entrance }: Component): boolean {
    const isTooLate = !this.hasHooksAhead || this.context.state.deadline.signal.aborted;
    return !isTooLate && entrance?.source.mayEndInHook === true;
  }

  /** On plain Nest a hook can answer a long poll. So what is left is cut only after the hooks. */
  private async keepOpenForHooks(
    component: Component,
    call: Call,
    phase: number,
    allowHooks: () => void,
  ): Promise<void> {
    const { timeouts, state } = this.context;
    const { signal } = state.deadline;
    urgent.warn(
      `The drain of ${printable(component.name)} ran out of time. Unfinished: ${showWork(component.runningWork)}. They stay open until the app's shutdown hooks have run, since one may answer them. To avoid this wait, answer a long poll when ApplicationLifetime#stopping aborts. ${timeouts.fixForWork(phase)}`,
    );
    component.entrance?.source.onHooksBegin?.();
    allowHooks();
    await wait(Promise.race([call.pending, this.hooksAreOver.promise]), { signal });
    const answerTime = Math.min(ANSWER_TIME, Math.max(ANSWER_TIME / 10, timeouts.of(phase)));
    if (call.pending) await waitForNetwork(answerTime, signal, call.pending);
  }

  private neededBy(component: Component): Iterable<Component> {
    const { graph } = this;
    const { entrance } = component;
    if (component.isInMovedHook) return graph.components;
    if (!entrance) return graph.withDependencies((each) => each === component);
    const { providersInUse, packageProvider } = entrance.source;
    const used = graph.withHandlersOfBuses(
      this.context.gate,
      providersInUse ?? [...entrance.providers],
    );
    // The class of a handler may itself be a component, whose stop() may be what ends the work.
    const others = used.filter(
      (each) => each.role !== 'controller' && !entrance.providers.has(each),
    );
    const needed = [...graph.neededBy(used, packageProvider), ...graph.under(others)];
    // So may the stop() of a component in the phase of the HTTP drain, or above.
    return providersInUse ? needed.filter(({ knownPhase }) => knownPhase < Phases.HTTP) : needed;
  }
}

function nameOfWait(component: Component): string {
  if (component.isInMovedHook) return `the moved hook of ${label(component)}`;
  return `the ${component.isDrain ? 'drain' : 'stop'} of ${label(component)}`;
}

function reportWait(extra: number, what: string, work: readonly Work[], isEndless = false): void {
  const names = work.length > 0 ? `: ${showWork(work)}` : '';
  const advice =
    isEndless && extra === 0
      ? '. Plain Nest would wait for it too. To limit the wait, set shutdownTimeout'
      : '';
  urgent.warn(
    `Still waiting after ${showDuration(DEFAULT_TIMEOUT + extra)} for ${what}${names}${advice}`,
  );
}
