import type { App } from '../../app/app.js';
import { append } from '../../common/multimap.js';
import type { Component } from '../../lifecycle/component.js';
import type { LateCallJudge } from './app-watch.js';
import type { AwaitTracer } from './await-tracer.js';
import { dependenciesOf } from './closer.js';
import { Closers, type StopSuspects } from './closers.js';
import { DrainedJobs } from './drained-jobs.js';
import type { Entry, Findings, Problem } from './findings.js';
import { OverlappedJobs } from './overlapped-jobs.js';
import { MethodCall, type Scope } from './scope.js';
import type { WatchedMethod, WatchedProvider } from './watched-provider.js';

/** Finds the `late` and the `unfinished` calls, and takes a finding back if something turns out to await the call. */
export class StopChecks implements LateCallJudge {
  private haveLastHooksBegun = false;
  private readonly stopped = new Map<WatchedProvider, Component>();
  /** The findings that can still be taken back. */
  private readonly entries = new WeakMap<MethodCall, Entry>();
  private readonly lateCalls: MethodCall[] = [];
  private readonly overlapped = new OverlappedJobs();
  private readonly drained = new DrainedJobs((job) => this.takeBack(job));
  private readonly closers: Closers;
  private readonly tracer: AwaitTracer;
  private isOver = false;

  constructor(
    private readonly app: App,
    private readonly findings: Findings,
  ) {
    const suspects: StopSuspects = {
      all: () => [...this.lateCalls, ...this.overlapped.all],
      has: (call) => this.entries.get(call)?.kind === 'late' || this.overlapped.has(call),
      hasStopped: ({ method }) => this.stopped.has(method.provider),
      takeBack: (call) => {
        // A hook cannot make up for a component that has stopped under a running call.
        if (this.entries.get(call)?.kind !== 'unfinished') this.takeBack(call);
      },
    };
    this.closers = new Closers(app, suspects, this.overlapped);
    this.tracer = this.closers.tracer;
  }

  /** A shutdown hook or a `stop()` of this provider begins. Call the result when it has ended. */
  beginCloser(scope: Scope, provider: WatchedProvider | undefined): () => void {
    if (!this.isOver) this.tracer.start();
    const end = this.closers.begin(scope, provider);
    return () => {
      end();
      this.stopTracerIfIdle();
    };
  }

  /** Like `beginCloser()`, for a `stop()`. */
  beginStop(scope: Scope, provider: WatchedProvider | undefined): () => void {
    const endCloser = this.beginCloser(scope, provider);
    const endDrain = provider && this.drained.beginStop(provider, provider.watch.runningCalls);
    return () => {
      endDrain?.();
      endCloser();
    };
  }

  beginLastHooks(running: readonly MethodCall[], askers: readonly Scope[]): void {
    if (this.haveLastHooksBegun) return;
    this.haveLastHooksBegun = true;
    this.tracer.start();
    for (const call of running.filter((each) => !askers.includes(each))) {
      this.noteOverlap(call, enclosingOf(call, askers));
    }
  }

  noteStarted(provider: WatchedProvider): void {
    this.stopped.delete(provider);
    this.stopTracerIfIdle();
  }

  noteStopped(provider: WatchedProvider, component: Component): void {
    this.stopped.set(provider, component);
  }

  /** A promise from `track()` has settled, so the library has waited for the calls that have led to that. */
  noteTrackedEnd(): void {
    this.tracer.current.forEach((call) => this.takeBack(call));
  }

  mayBeLate({ provider }: WatchedMethod): boolean {
    return (
      this.haveLastHooksBegun || this.stopped.has(provider) || this.drained.isStopping(provider)
    );
  }

  onReturn(call: MethodCall, promise: object): void {
    this.tracer.followNew(promise, call);
    if (this.haveLastHooksBegun && !this.isOver) this.closers.beginIfBareHook(call);
  }

  judge(call: MethodCall, enclosing: readonly Scope[]): void {
    const { method } = call;
    const outerCalls = callsAmong(enclosing);
    this.closers.noteCall(call, enclosing);
    if ([call, ...enclosing].some(({ waiter }) => waiter)) return;
    // The function that checkpoint() awaits runs while the components are stopped.
    if (this.app.queue.isCalledFromOperation) return;
    call.isReported = outerCalls.some(({ isReported }) => isReported);
    const component = this.stoppedComponentOf(method.provider);
    this.drained.noteCall(call, outerCalls, component !== undefined);
    // A job that began in time may go on, but not with another component that has stopped.
    const goesOn = outerCalls.some(
      (outer) => !component || outer.method.provider === method.provider,
    );
    if (goesOn && this.haveLastHooksBegun) this.noteOverlap(call, enclosing);
    if (call.isReported || goesOn || !(component || this.haveLastHooksBegun)) return;

    this.report(call, outerCalls, { kind: 'late', component: component?.name });
    if (this.app.state.isShuttingDown && !this.isOver) this.lateCalls.push(call);
  }

  /** `askers` are the calls that have asked for the stop, and so may be awaiting it. */
  checkAfterStop(
    component: Component,
    provider: WatchedProvider | undefined,
    running: readonly MethodCall[],
    askers: readonly Scope[],
  ): void {
    const { components, wiring } = this.app;
    const injectsIt = ({ method }: MethodCall): boolean =>
      components.latestGraph?.isNeededBy(
        wiring.container.describe(method.provider.wrapper),
        component,
      ) === true;
    for (const call of running) {
      if (call.isReported || call.hasReportedPart || askers.includes(call) || !injectsIt(call)) {
        continue;
      }
      const enclosing = enclosingOf(call, askers);
      const outerCalls = callsAmong(enclosing);
      if ([call, ...enclosing].some(({ waiter }) => waiter) || call.trigger?.isEndedStream()) {
        continue;
      }
      if (outerCalls.some((outer) => outer.isReported || injectsIt(outer))) continue;
      this.report(call, outerCalls, { kind: 'unfinished', component: component.name });
      this.tracer.followRunning(call.pending as object, call);
      if (provider) this.drained.noteFinding(call, provider);
    }
  }

  checkAtEnd(running: readonly MethodCall[], askers: readonly Scope[]): void {
    this.closers.endBareHooks();
    this.drained.clearEnded();
    // A command that awaits app.close() is not lost, but what it has left running is.
    const inside = new Map<MethodCall, MethodCall[]>();
    for (const call of running.filter((each) => !askers.includes(each))) {
      append(inside, callsAmong(enclosingOf(call, askers)).at(-1) ?? call, call);
    }
    for (const [outermost, calls] of inside) {
      // It may be a call in another app, whose own audit reports it.
      if (outermost.isReported || !calls.includes(outermost)) continue;
      const jobs = this.findJobsOf(outermost, calls, askers);
      for (const call of jobs.length > 1 ? jobs : [outermost]) this.checkLeftOver(call, askers);
    }
    for (const job of this.overlapped.failed) {
      if (job.isReported || job.hasReportedPart || job.trigger?.isEndedStream()) continue;
      this.report(job, [], { kind: 'unfinished', hasFailed: true });
    }
    this.isOver = true;
    this.overlapped.clear();
    this.lateCalls.length = 0;
    this.tracer.stop();
  }

  /**
   * A package's `run()` may last as long as the app, and call handlers that it does not inject. Each of
   * those calls is a job of its own.
   */
  private findJobsOf(
    outermost: MethodCall,
    calls: readonly MethodCall[],
    askers: readonly Scope[],
  ): MethodCall[] {
    if (calls.length <= 2) return [];
    const { provider } = outermost.method;
    const isOfPackage = provider.mayBeOfPackage(outermost.method);
    const own = dependenciesOf(this.app, provider);
    const isJob = ({ method }: MethodCall): boolean =>
      !own.has(method.provider.wrapper) && (isOfPackage || !provider.mentions(method));
    return calls.filter(
      (call) => isJob(call) && !callsAmong(enclosingOf(call, askers)).some(isJob),
    );
  }

  private noteOverlap(call: MethodCall, enclosing: readonly Scope[]): void {
    if (this.isOver || [call, ...enclosing].some(({ waiter }) => waiter)) return;
    const job = callsAmong(enclosing).at(-1) ?? call;
    this.overlapped.add(job, call);
    if (job.pending) this.tracer.followRunning(job.pending, job);
  }

  /** After a pause, a component whose own `isRunning()` is true gets no start, and is in use again. */
  private stoppedComponentOf(provider: WatchedProvider): Component | undefined {
    const component = this.stopped.get(provider);
    const isInUse = this.app.state.components === 'running' && component?.isRunningOr(false);
    return isInUse ? undefined : component;
  }

  private checkLeftOver(call: MethodCall, askers: readonly Scope[]): void {
    if (call.isReported || call.hasReportedPart || call.trigger?.isEndedStream()) return;
    const enclosing = enclosingOf(call, askers);
    const waiters = [call, ...enclosing].flatMap(({ waiter }) => waiter ?? []);
    if (waiters.some((waiter) => !waiter.isGivenUp())) return;
    this.report(call, callsAmong(enclosing), { kind: 'unfinished', isGivenUp: waiters.length > 0 });
  }

  private report(
    call: MethodCall,
    outerCalls: readonly MethodCall[],
    facts: Pick<Problem, 'kind' | 'component' | 'isGivenUp' | 'hasFailed'>,
  ): void {
    const { method, startedBy } = call;
    call.isReported = true;
    outerCalls.forEach((outer) => (outer.hasReportedPart = true));
    if (outerCalls.some((outer) => this.findings.ignores(outer.method))) return;
    const isDispatched = facts.kind === 'unfinished' && outerCalls.length > 0;
    const entry = this.findings.add({ ...facts, method, startedBy, isDispatched });
    if (entry && !this.isOver) this.entries.set(call, entry);
  }

  private takeBack(call: MethodCall): void {
    this.overlapped.noteAwaited(call);
    const entry = this.entries.get(call);
    if (entry && !this.isOver) entry.count--;
    this.entries.delete(call);
  }

  private stopTracerIfIdle(): void {
    const isIdle = this.closers.isIdle && this.stopped.size === 0;
    if (isIdle && !this.app.state.isShuttingDown) this.tracer.stop();
  }
}

function enclosingOf(call: MethodCall, askers: readonly Scope[]): Scope[] {
  return call.enclosing.filter((scope) => !askers.includes(scope));
}

function callsAmong(enclosing: readonly Scope[]): MethodCall[] {
  return enclosing.filter(
    (scope): scope is MethodCall => scope instanceof MethodCall && scope.returnsPromise,
  );
}
