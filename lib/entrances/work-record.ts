import { logger, urgent } from '../common/logger.js';
import { printable, summarize } from '../common/text.js';
import { startRealTimer } from '../common/timers.js';
import type { AppProvider } from '../nest/app-provider.js';
import { HandlerCounter, type HandlerDescription, RunningCalls } from './handler-counter.js';

/** Some calls of one handler, or other pieces of work of one kind, such as unsent replies. */
export interface Work {
  readonly name: string;
  readonly count: number;
}

export interface Loss {
  /** The name of the entrance through which the work came. */
  readonly entrance: string;
  readonly work: readonly Work[];
  /** The beginning of the log line, such as `The drain of X ran out of time. Unfinished`. */
  readonly what: string;
  /** One or more whole sentences. */
  readonly fix: string;
}

/** A component that has stopped, as the record knows it. */
export interface StoppedComponent {
  readonly label: string;
  /** False for a `pause()` or a `stop()`, since the app has asked for those. */
  readonly isLoss: boolean;
  isInjectedBy(provider: AppProvider): boolean;
}

/** A handler that keeps running too late gets one line in this time, with a count. */
const REPORT_INTERVAL = 1000;

/**
 * The one record of an app's work. Every call that the library tracks is counted here, and ends as
 * finished, skipped, returned, ended or lost. The exit code of `runApplication()` follows from `losses`.
 */
export class WorkRecord {
  /** Each call reads only this flag, so the check for stopped components costs a running app nothing. */
  hasStoppedComponents: boolean = false;
  /** The handlers that were called since the last look. Each stop looks, so idle handlers must cost it nothing. */
  private readonly called = new Set<HandlerCounter>();
  private readonly stopped = new Map<unknown, StoppedComponent>();
  private readonly warnedOfPause = new WeakSet<HandlerCounter>();
  /** By entrance, and then by the name of the work. */
  private readonly lost = new Map<string, Map<string, number>>();
  private readonly failures = new Map<string, () => boolean>();
  private readonly lateCalls = new Map<HandlerCounter, { count: number; component: string }>();
  private lateCallTimer?: NodeJS.Timeout;

  /** What was lost or has failed, in a few words each, for the last line of the log. */
  get losses(): string[] {
    this.reportLateCalls();
    const lost = Array.from(this.lost, ([entrance, counts]) => {
      const work = Array.from(counts, ([name, count]) => ({ name, count }));
      return `work was lost (${printable(entrance)}): ${showWork(work)}`;
    });
    const failed = [...this.failures].filter(([, stillHolds]) => stillHolds());
    return [...lost, ...failed.map(([summary]) => summary)];
  }

  /** The handlers of the app's classes that have a running call. */
  get busyHandlers(): HandlerCounter[] {
    for (const handler of this.called) {
      if (handler.running > 0) continue;
      // Its next call then begins a new batch, which brings it back.
      handler.seal();
      this.called.delete(handler);
    }
    return [...this.called];
  }

  get busyProviders(): AppProvider[] {
    return this.busyHandlers.flatMap(({ providers }) => providers);
  }

  handler(description: HandlerDescription): HandlerCounter {
    return new HandlerCounter(description, this);
  }

  noteNewBatch(handler: HandlerCounter): void {
    if (handler.providers.length > 0) this.called.add(handler);
  }

  /** The only way to drop work. It always logs, and always reaches the exit code. */
  lose({ entrance, work, what, fix }: Loss): void {
    if (work.length === 0) return;
    const counts = this.lost.get(entrance) ?? new Map<string, number>();
    work.forEach(({ name, count }) => counts.set(name, (counts.get(name) ?? 0) + count));
    this.lost.set(entrance, counts);
    urgent.warn(`${what}: ${showWork(work)}. That work is lost. ${fix}`);
  }

  /**
   * Notes a failed stop or hook for the exit code. The caller has logged it. The failure no longer
   * counts once `stillHolds` returns false.
   */
  noteFailure(summary: string, stillHolds: () => boolean = () => true): void {
    this.failures.set(summary, stillHolds);
  }

  /** From now on, a handler that injects the component is lost if it runs. */
  noteStopped(key: unknown, component: StoppedComponent): void {
    this.stopped.set(key, component);
    this.hasStoppedComponents = true;
    if (!component.isLoss) return;
    for (const handler of this.busyHandlers) {
      if (handler.isListener || !injects(handler, component)) continue;
      const [work] = new RunningCalls([handler]).takeUnreported();
      if (work) this.noteLateCalls(handler, component, work.count);
    }
  }

  noteStarted(key: unknown): void {
    this.stopped.delete(key);
    this.hasStoppedComponents = this.stopped.size > 0;
  }

  /** Takes a call that is beginning, and returns whether it is lost. */
  checkLateCall(handler: HandlerCounter): boolean {
    const component = this.stoppedComponentOf(handler);
    if (component && !component.isLoss) this.warnOfPause(handler, component);
    if (!component?.isLoss || handler.isListener) return false;
    this.noteLateCalls(handler, component, 1);
    return true;
  }

  checkFailedListener(handler: HandlerCounter): void {
    const component = this.stoppedComponentOf(handler);
    if (component?.isLoss) this.noteLateCalls(handler, component, 1);
  }

  /** Logs the calls that were collected since the last line. */
  reportLateCalls(): void {
    for (const [{ entrance, name }, { count, component }] of this.lateCalls) {
      this.lose({
        entrance,
        work: [{ name, count }],
        what: `A handler of ${printable(entrance)} ran after ${component}, which it injects, had stopped`,
        fix: `End whatever calls it before that stop, for example when ApplicationLifetime#stopping aborts, or give ${component} a lower phase.`,
      });
    }
    this.lateCalls.clear();
  }

  /** Clears the record, because the app goes on, or its module backs a further app. */
  forgetLosses(): void {
    this.reportLateCalls();
    this.lost.clear();
    this.failures.clear();
    this.stopped.forEach((component, key) =>
      this.stopped.set(key, { ...component, isLoss: false }),
    );
  }

  private stoppedComponentOf(handler: HandlerCounter): StoppedComponent | undefined {
    const missing = [...this.stopped.values()].filter((component) => injects(handler, component));
    return missing.find(({ isLoss }) => isLoss) ?? missing[0];
  }

  private noteLateCalls(handler: HandlerCounter, { label }: StoppedComponent, count: number): void {
    const earlier = this.lateCalls.get(handler)?.count ?? 0;
    this.lateCalls.set(handler, { count: earlier + count, component: label });
    if (this.lateCallTimer) return;
    this.reportLateCalls();
    const report = (): void => {
      this.lateCallTimer = undefined;
      this.reportLateCalls();
    };
    this.lateCallTimer = startRealTimer(REPORT_INTERVAL, report).unref();
  }

  private warnOfPause(handler: HandlerCounter, { label }: StoppedComponent): void {
    if (this.warnedOfPause.has(handler)) return;
    this.warnedOfPause.add(handler);
    logger.warn(
      `${printable(handler.name)} runs while ${label}, which it injects, is stopped. pause(), stop() and checkpoint() do not hold its entrance (${printable(handler.entrance)}), so let the handler check LifecycleProcessor#isRunning().`,
    );
  }
}

function injects({ providers }: HandlerCounter, component: StoppedComponent): boolean {
  return providers.some((provider) => component.isInjectedBy(provider));
}

/** Such as `Mailer.send (3 times), Audit.write`. */
export function showWork(work: readonly Work[]): string {
  const counts = new Map<string, number>();
  for (const { name, count } of work) counts.set(name, (counts.get(name) ?? 0) + count);
  return summarize(Array.from(counts, ([name, n]) => (n > 1 ? `${name} (${n} times)` : name)));
}
