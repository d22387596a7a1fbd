import type { App } from '../app/app.js';
import { runWatched } from '../common/call-watch.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { isStream } from '../common/instance-inspection.js';
import { urgent } from '../common/logger.js';
import { Deferred, isThenable } from '../common/promises.js';
import { label, showDuration } from '../common/text.js';
import { wait } from '../common/wait.js';
import { showWork } from '../entrances/work-record.js';
import { BACKGROUND_WORK } from './background-loops.js';
import { Call, type CallContext, type Outcome } from './call.js';
import type { DiscoveredDefinition } from './component-discovery.js';
import type { Component } from './component.js';
import type { ComponentEndEvent } from './events.js';
import type { OperationContext } from './operations.js';

/**
 * Calls the `start` or `stop` of one component, and reports the call. One caller serves all operations,
 * because a call that was given up outlives its operation.
 */
export class Caller {
  callsMade: number = 0;
  private readonly lateStarts = new Map<Component, Deferred>();

  constructor(private readonly app: OperationContext & Pick<App, 'observers'>) {}

  /** If a call that was given up is still running: resolves when it has ended, and a late start is undone. */
  lateCallOf(component: Component): Promise<void> | undefined {
    return this.lateStarts.get(component)?.promise ?? component.latestStop?.overdue;
  }

  start(component: Component, context: CallContext, onFailure: (error: unknown) => void): Call {
    const method = component.methodFor('start');
    const call = this.announce(component, 'start', context);
    this.make(component, call, method, (outcome) => {
      if (call.isGivenUp) return void this.finishLateStart(component, call, outcome);
      // A call that fails after its signal has aborted has done as it was asked. The log already has the
      // reason for the abort.
      if (call.aborted && outcome.failed) return;
      this.reportOutcome(component, call, outcome);
      if (outcome.failed) return onFailure(outcome.error);
      if (call.aborted) return;
      this.app.gate.record.noteStarted(component);
      component.launchBackground(context.reason, this.app.gate);
      this.app.gate.admissions.reconsider(component);
    });
    return call;
  }

  /**
   * Calls a component's stop. With `timeUp`, nobody will wait for the call, and its signal is aborted
   * from the beginning.
   */
  stop(component: Component, context: CallContext, timeUp?: Error): Call {
    const method = component.methodFor('stop');
    const call = this.announce(component, 'stop', context);
    if (timeUp) call.giveUp(timeUp);
    this.make(component, call, method, (outcome) => {
      this.reportOutcome(component, call, outcome);
      if (outcome.failed) {
        this.noteFailure(component, call, 'failed');
        this.app.state.reportError(outcome.error, 'stop');
      }
      if (component.latestStop === call) this.noteStopped(component, call);
    });
    if (!timeUp || call.outcome) return call;
    this.report('component-given-up', component, call, timeUp);
    // A stop that needs no time has lost nothing, and must not be blamed for the work before it.
    if (!component.isDrain) {
      this.noteFailure(component, call, 'had no time left', () => !call.outcome);
    }
    return call;
  }

  /** Aborts the signal of a call. The operation still waits for that call. */
  abort(component: Component, call: Call, reason: Error): void {
    if (!call.isAwaited || call.aborted) return;
    call.abort(reason);
    this.report('component-given-up', component, call, reason);
  }

  giveUp(component: Component, call: Call, reason: Error): void {
    if (!call.isAwaited) return;
    const isReported = call.aborted !== undefined;
    if (call.action === 'start') this.lateStarts.set(component, new Deferred());
    else this.giveUpWork(component, call);
    call.giveUp(reason);
    if (!isReported) this.report('component-given-up', component, call, reason);
  }

  /** A drain reports its own losses, and has lost nothing if it was only waiting for a broker. */
  private giveUpWork(component: Component, call: Call): void {
    if (component.isDrain) return;
    const { gate, timeouts } = this.app;
    const { reason, phase } = call.context;
    const loops = component.backgroundCalls;
    const what = 'Timed out waiting for a background method to return';
    const fix = `Make it return when its signal aborts. ${timeouts.fixForWork(phase)}`;
    if (loops.isOver) this.noteFailure(component, call, 'ran out of time');
    else if (reason !== 'shutdown') urgent.warn(`${what}: ${showWork(loops.work)}. ${fix}`);
    else gate.record.lose({ entrance: BACKGROUND_WORK, work: loops.giveUp(), what, fix });
  }

  private noteFailure(
    component: Component,
    call: Call,
    how: string,
    stillHolds?: () => boolean,
  ): void {
    if (call.context.reason !== 'shutdown') return;
    const summary = `the ${component.isDrain ? 'drain' : 'stop'} of ${label(component)} ${how}`;
    this.app.gate.record.noteFailure(summary, stillHolds);
  }

  private noteStopped(component: Component, { context }: Call): void {
    if (component.isDrain || !component.hasStop || component.mayBeOutlasted) return;
    const { gate, components, state } = this.app;
    gate.record.noteStopped(component, {
      label: label(component),
      isLoss:
        context.reason === 'shutdown' ||
        (context.reason === 'rollback' && state.stage === 'booting'),
      isInjectedBy: (provider) => components.latestGraph?.isNeededBy(provider, component) === true,
    });
  }

  private async finishLateStart(
    component: Component,
    start: Call,
    outcome: Outcome,
  ): Promise<void> {
    if (!outcome.failed) {
      this.reportOutcome(component, start, outcome);
      await this.undo(component, start.context.phase);
    }
    this.lateStarts.get(component)?.resolve();
    this.lateStarts.delete(component);
  }

  private async undo(component: Component, phase: number): Promise<void> {
    const call = this.stop(component, { reason: 'rollback', phase });
    if (!call.pending) return;
    const timeout = this.app.timeouts.of(phase);
    const onGiveUp = (): void => {
      const message = `${label(component)} did not stop within ${showDuration(timeout)}.`;
      this.giveUp(component, call, new OrderedLifecycleError('STOP_TIMEOUT', message));
      const components = [component.name];
      this.app.events.emit({
        type: 'phase-timed-out',
        action: 'stop',
        reason: 'rollback',
        phase,
        duration: call.elapsed,
        components,
      });
    };
    await wait(call.pending, { timeout, onGiveUp, unref: true });
  }

  /** Makes the call. Its span in the timeline ends when the call settles, or when it is given up. */
  private make(
    component: Component,
    call: Call,
    method: Parameters<Call['make']>[0],
    onSettled: (outcome: Outcome) => void,
  ): void {
    const { state, observers } = this.app;
    const watches = observers.flatMap((each) => each.onComponentCall?.(component, call) ?? []);
    if (!state.recording && watches.length === 0) return call.make(method, onSettled);
    const { name, module, definition } = component;
    const { provider } = definition as Partial<DiscoveredDefinition>;
    const measured: typeof method = (context) =>
      state.measure(
        component.isDrain ? 'drain' : call.action,
        { name, module, wrapper: provider?.wrapper },
        () => method(context),
        (result) => (isThenable(result) || isStream(result) ? call.pending : undefined),
      );
    const onEnd = (outcome: Outcome): void => {
      watches.forEach((watch) => watch.onEnd());
      onSettled(outcome);
    };
    runWatched(watches, () => call.make(measured, onEnd));
  }

  private announce(component: Component, action: Call['action'], context: CallContext): Call {
    const call = new Call(action, context, this.callsMade++);
    component.record(call);
    const { name, module } = component;
    const type = action === 'start' ? 'component-starting' : 'component-stopping';
    this.app.events.emit({
      type,
      action,
      reason: context.reason,
      phase: context.phase,
      name,
      module,
    });
    return call;
  }

  private reportOutcome(component: Component, call: Call, outcome: Outcome): void {
    const success = call.action === 'start' ? 'component-started' : 'component-stopped';
    if (outcome.failed) this.report('component-failed', component, call, outcome.error);
    else this.report(success, component, call);
  }

  private report(
    type: ComponentEndEvent['type'],
    { name, module }: Component,
    call: Call,
    error?: unknown,
  ): void {
    const { action, context, duration = call.elapsed } = call;
    this.app.events.emit({
      type,
      action,
      reason: context.reason,
      phase: context.phase,
      name,
      module,
      duration,
      error,
    });
  }
}
