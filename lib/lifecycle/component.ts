import { ArgumentChecks } from '../common/argument-checks.js';
import { hasMethod, isStream, methodOf } from '../common/instance-inspection.js';
import { Phases } from '../common/phases.js';
import { isThenable } from '../common/promises.js';
import { label } from '../common/text.js';
import type { Entrance } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import { RunningCalls } from '../entrances/handler-counter.js';
import type { Work } from '../entrances/work-record.js';
import { BackgroundLoops } from './background-loops.js';
import type { Call } from './call.js';
import type { ComponentDefinition } from './component-definition.js';
import type { ComponentState, ComponentStatus, LifecycleComponent } from './component-status.js';
import type { LifecycleContext, LifecycleReason } from './lifecycle.decorators.js';
import { retryStart } from './retry.js';

/**
 * A component's definition, and the calls that it has had. Its whole state follows from its last start
 * and its last stop.
 */
export class Component implements LifecycleComponent {
  readonly name: string;
  readonly module?: string;
  readonly instance: unknown;
  /** The phase in which the component was last planned. A stop uses it if planning fails. */
  knownPhase: number;
  /** True if the component was running, and a failed operation has not started it again. */
  isLeftDown: boolean = false;
  private lastStart?: Call;
  private lastStop?: Call;
  private lastCall?: Call;
  private background?: BackgroundLoops;
  /** The background loops that the last stop has aborted. They may still be running. */
  private abortedBackground?: BackgroundLoops;

  constructor(
    readonly definition: ComponentDefinition,
    /** Set if this is the drain of an entrance, which is scheduled like the stop of a component. */
    readonly entrance?: Entrance,
  ) {
    this.name = definition.name;
    this.module = definition.module;
    this.instance = definition.instance;
    this.knownPhase = definition.mark.phase;
  }

  get isDrain(): boolean {
    return this.entrance !== undefined;
  }

  get isAfterListen(): boolean {
    return this.definition.mark.afterListen === true;
  }

  /**
   * Whether a handler that injects this component may go on after the component's stop, since that stop
   * may be what ends the requests.
   */
  get mayBeOutlasted(): boolean {
    return this.isAfterListen || this.knownPhase >= Phases.HTTP;
  }

  get hasStart(): boolean {
    return methodOf(this.definition.methods, 'start') !== undefined;
  }

  /** Whether there is anything to call at a stop. */
  get hasStop(): boolean {
    return methodOf(this.definition.methods, 'stop') !== undefined || this.hasBackground;
  }

  /** The background methods that the last stop is still waiting for, or has given up. */
  get backgroundCalls(): RunningCalls {
    return this.abortedBackground?.runningCalls ?? new RunningCalls([]);
  }

  /** Whether the stop is waiting for one of Nest's hooks that was moved. */
  get isInMovedHook(): boolean {
    return Boolean(this.definition.movedHooks?.stop.length) && this.backgroundCalls.isOver;
  }

  /** Whether the stop is waiting for running work, and not for the component's own `stop()` method. */
  get hasRunningWork(): boolean {
    return this.isInMovedHook || !this.backgroundCalls.isOver;
  }

  get runningWork(): Work[] {
    return this.backgroundCalls.work;
  }

  /** Resolves to the time at which the stop really began. Only a drain can begin later than it is called. */
  get lateBeginning(): Promise<number> | undefined {
    return undefined;
  }

  get phase(): number {
    const phase = this.ask('getPhase', 'number') ?? this.definition.mark.phase;
    return this.checkPhase('the result of getPhase()', phase);
  }

  get startsAtBoot(): boolean {
    return Boolean(this.ask('isAutoStartup', 'boolean') ?? this.definition.mark.autoStartup);
  }

  /** True if the processor has started the component, and has not called `stop` since. */
  get isStarted(): boolean {
    return this.latestStart?.outcome?.failed === false;
  }

  /** Whether the component's start has succeeded, so that others can use it. */
  get isUp(): boolean {
    if (this.isStarted || !this.hasStart) return true;
    return !this.isStarting && this.isRunningOr(false);
  }

  /** A component with an `isRunning()` of its own may be up without a start. Any other comes up only through its start. */
  get comesUpWith(): Component | undefined {
    return methodOf(this.definition.methods, 'isRunning') ? undefined : this;
  }

  /** True if the processor has started the component, and the component is down all the same. */
  get hasDied(): boolean {
    const wasStarted = this.isStarted && this.definition.methods.start !== undefined;
    const hasFailed = this.isLeftDown || this.hasCrashed;
    return hasFailed || (wasStarted && !this.isRunningOr(false));
  }

  /** A background method with `restart: false` has thrown. */
  get hasCrashed(): boolean {
    return this.background?.failure !== undefined;
  }

  /** True if the components that depend on this one must not start. */
  get hasFailed(): boolean {
    if (this.isLeftDown || this.hasCrashed) return true;
    const isBroken = this.lastCall?.outcome?.failed ?? this.latestStart?.isGivenUp;
    return isBroken === true && !this.isRunningOr(false);
  }

  /** The last start, unless a stop followed it. */
  get latestStart(): Call | undefined {
    return this.lastCall === this.lastStart ? this.lastStart : undefined;
  }

  /** The last stop, unless a start followed it. */
  get latestStop(): Call | undefined {
    return this.lastCall === this.lastStop ? this.lastStop : undefined;
  }

  get isStarting(): boolean {
    return this.latestStart !== undefined && !this.latestStart.outcome;
  }

  /** Throws what the component's own method throws. */
  isRunning(): boolean {
    if (!methodOf(this.definition.methods, 'isRunning')) return this.isStarted;
    const answer = this.ask('isRunning', 'boolean');
    return answer === undefined && this.definition.isDouble ? this.isStarted : Boolean(answer);
  }

  isRunningOr(ifUnknown: boolean): boolean {
    try {
      return this.isRunning();
    } catch {
      return ifUnknown;
    }
  }

  /** Throws what the component's own `isRunning()` throws. */
  needsStart(reason: LifecycleReason): boolean {
    if (this.definition.movedHooks && reason !== 'boot') return false;
    if (!this.isRunning()) return true;
    return this.hasBackground && (!this.background || this.background.failure !== undefined);
  }

  /** A stop that failed or has not ended is not repeated, whatever `isRunning()` says. */
  needsStop(reason: LifecycleReason): boolean {
    const { movedHooks, methods } = this.definition;
    if (movedHooks) {
      // A hook is called once, whatever `isRunning()` says.
      if (this.latestStop) return false;
      // Nest would have called that hook at the close, whatever became of the boot.
      if (reason === 'shutdown' && movedHooks.start.length === 0) return !this.isStarting;
      if (reason !== 'shutdown' && (reason !== 'rollback' || !methods.start)) return false;
    }
    const hadItsStop = this.latestStop !== undefined && this.latestStop.outcome?.failed !== false;
    return (
      !this.isStarting &&
      !hadItsStop &&
      (this.background !== undefined || this.isRunningOr(this.isStarted))
    );
  }

  checkPhase(origin: string, phase: unknown): number {
    return Number.isFinite(phase) ? (phase as number) + 0 : this.checks.finiteNumber(origin, phase);
  }

  /**
   * Returns the function that a start or a stop runs. Ask for it before the call is recorded, since it
   * depends on the state before the call.
   */
  methodFor(action: Call['action']): (context: LifecycleContext) => unknown {
    const { methods, isDouble } = this.definition;
    // A component with background methods is always called, to start or abort those. Its own method is
    // skipped if isRunning() says so.
    const isDone = this.hasBackground && this.isRunningOr(this.isStarted) === (action === 'start');
    const own = (context: LifecycleContext): unknown => {
      const method = isDone ? undefined : methodOf(methods, action);
      if (!method) return undefined;
      const result = Reflect.apply(method, methods, [context]);
      // An automatic mock can have any property, `then` too.
      return isDouble && !hasMethod(result, 'then') && !isStream(result) ? undefined : result;
    };
    const { background } = this;
    const { retryFor } = this.definition.mark;
    if (action === 'start' && retryFor) {
      return (context) => retryStart(this, retryFor, () => own(context), context.signal);
    }
    if (action === 'start' || !background) return own;
    this.background = undefined;
    this.abortedBackground = background;
    return (context) => background.endBefore(() => own(context), context.signal);
  }

  launchBackground(reason: LifecycleReason, gate: Gate): void {
    if (this.hasBackground) {
      (this.background ??= new BackgroundLoops(this.definition, gate)).launch(reason);
    }
  }

  record(call: Call): void {
    this.lastCall = call;
    this.isLeftDown = false;
    if (call.action === 'start') this.lastStart = call;
    else this.lastStop = call;
  }

  status(): ComponentStatus {
    const { name, module, lastStart, lastStop } = this;
    return {
      name,
      module,
      phase: this.knownPhase,
      state: this.state,
      startedAt: lastStart && new Date(lastStart.calledAt),
      startDuration: lastStart?.duration,
      stoppedAt: lastStop && new Date(lastStop.calledAt),
      stopDuration: lastStop?.duration,
      error: this.background?.failure?.error ?? errorOf(this.latestStop) ?? errorOf(lastStart),
    };
  }

  private get state(): ComponentState {
    const call = this.lastCall;
    if (call?.isAwaited) return call.action === 'start' ? 'starting' : 'stopping';
    if (call?.outcome?.failed || this.background?.failure) return 'failed';
    if (call && !call.outcome) return 'timed-out';
    if (this.isRunningOr(this.isStarted)) return 'running';
    return call ? 'stopped' : 'idle';
  }

  private get hasBackground(): boolean {
    return Boolean(this.definition.background?.length);
  }

  private get checks(): ArgumentChecks {
    return new ArgumentChecks(label(this), 'INVALID_COMPONENT');
  }

  private ask(
    name: 'getPhase' | 'isAutoStartup' | 'isRunning',
    type: 'number' | 'boolean',
  ): unknown {
    const { methods, isDouble } = this.definition;
    const method = methodOf(methods, name);
    const answer: unknown = method && Reflect.apply(method, methods, []);
    if (isDouble && typeof answer !== type) return undefined;
    if (isThenable(answer)) {
      throw this.checks.error(`${name}() returned a promise. Return a ${type}.`);
    }
    return answer;
  }
}

function errorOf(call: Call | undefined): unknown {
  return call?.outcome?.failed ? call.outcome.error : call?.aborted;
}
