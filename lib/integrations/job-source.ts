import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { printable } from '../common/text.js';
import { waitForNetwork } from '../common/wait.js';
import type { Admission } from '../entrances/admissions.js';
import { CallCounter } from '../entrances/call-counter.js';
import type { DrainLimit, Entrance, JobRunner, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { AppProvider } from '../nest/app-provider.js';
import { hasAwaitedJobs } from './awaited-jobs.js';

/** Only these are waited for: a listener of `drained` or `error` may well await `app.close()`. */
export const JOB_EVENTS: ReadonlySet<string> = new Set([
  'active',
  'progress',
  'completed',
  'failed',
  'stalled',
]);

/** A request may await several jobs in turn. This is the longest gap between two that a drain bridges. */
const TIME_BETWEEN_JOBS = 1000;
const CHECK_INTERVAL = 20;

/** What a queue of Bull and a worker of BullMQ share. Both have `pause()` and `resume()`. */
export abstract class JobSource implements Source {
  readonly holdsInPause: boolean = true;
  readonly entrance: Entrance;
  /** False once a drain has closed the package for good. A later `start()` cannot undo that. */
  isOpen?: boolean;
  /** The admission of all processors and listeners together, since the next job may call any of them. */
  admission: Admission;
  /** A job is in hand from its fetch until Redis has its result, which is longer than its processor runs. */
  protected readonly jobsInHand: CallCounter = new CallCounter();
  protected readonly fetches: CallCounter = new CallCounter();
  private readonly processors: HandlerCounter[] = [];
  private isResumeWanted = false;
  private isResumePlanned = false;
  private isOwnCall = false;
  private isServingRequests = false;

  constructor(
    readonly name: string,
    private readonly queueName: string,
    private readonly gate: Gate,
    readonly phase: number = Phases.WORKERS,
  ) {
    this.entrance = gate.add(this);
    this.admission = this.entrance.admit();
  }

  /** The package's `close()` waits for a running job. Waiting for a Redis that is down is not worth more time. */
  get plainNestWait(): number {
    return this.runningJobs > 0 || this.isServingRequests ? Infinity : 0;
  }

  get isBusy(): boolean {
    return this.isServingRequests;
  }

  get isSettling(): boolean {
    return this.fetches.running > 0 || this.jobsInHand.running > this.runningJobs;
  }

  /** Whether the package is taking jobs, as far as the app is concerned. */
  protected abstract get isTakingJobs(): boolean;

  addProcessor(name: string, providers: readonly AppProvider[]): JobRunner {
    const handler = this.entrance.handler(name, providers);
    this.processors.push(handler);
    return this.addHandler(handler);
  }

  addListener(name: string, providers: readonly AppProvider[]): JobRunner {
    return this.addHandler(this.entrance.handler(name, providers));
  }

  async pause(): Promise<void> {
    if (!this.admission.isPaused || !this.isTakingJobs) return;
    this.resumeLater();
    this.isOwnCall = true;
    const paused = this.stopFetching();
    this.isOwnCall = false;
    await paused;
  }

  async drain(limit: DrainLimit): Promise<void> {
    if (this.mayBeAwaitedByRequest) await this.serveRequests(limit.signal);
    await this.drainJobs(limit);
  }

  cut(): void {
    const count = this.jobsInHand.running - this.runningJobs;
    this.entrance.lose(
      count > 0 ? [{ name: 'the result of a job', count }] : [],
      `The drain of ${printable(this.name)} ran out of time while it was sending to Redis`,
      'Such a job will run again. Check the connection to Redis.',
    );
  }

  /** Takes no further job, and resolves when those in hand are done. */
  protected abstract drainJobs(limit: DrainLimit): Promise<void>;

  /** Must not wait for the running jobs, since one of them may be awaiting the pause. */
  protected abstract stopFetching(): unknown;

  protected abstract resumeFetching(): unknown;

  /** What the app itself asks for during a pause decides whether jobs are taken afterwards. */
  protected watchPauses(
    target: Record<'pause' | 'resume', Handler>,
    isAboutThisProcess: (args: readonly unknown[]) => boolean,
  ): void {
    intercept(target, 'pause', (pause, args) => {
      if (!this.isOwnCall && isAboutThisProcess(args)) this.isResumeWanted = false;
      return pause(...args);
    });
    intercept(target, 'resume', (resume, args) => {
      // The close() of BullMQ 4 resumes its worker, so that the worker can end.
      const isEarly = this.admission.isPaused && !this.entrance.isClosed;
      if (!isEarly || !isAboutThisProcess(args)) return resume(...args);
      return Promise.resolve(this.resumeLater());
    });
  }

  private get mayBeAwaitedByRequest(): boolean {
    return this.gate.http.hasRequests && hasAwaitedJobs(this.queueName);
  }

  /** A slow request that awaits a job would never end without the worker, and the shutdown waits for that request. */
  private async serveRequests(signal: AbortSignal): Promise<void> {
    this.isServingRequests = true;
    let gap = 0;
    while (gap < TIME_BETWEEN_JOBS && this.gate.http.hasRequests && !signal.aborted) {
      await waitForNetwork(CHECK_INTERVAL, signal);
      gap = this.mayBeAwaitedByRequest ? 0 : gap + CHECK_INTERVAL;
    }
    this.isServingRequests = false;
  }

  private addHandler(handler: HandlerCounter): JobRunner {
    this.admission = this.entrance.admit();
    return this.entrance.jobRunner(handler);
  }

  private get runningJobs(): number {
    return this.processors.reduce((count, { running }) => count + running, 0);
  }

  private resumeLater(): void {
    this.isResumeWanted = true;
    if (this.isResumePlanned) return;
    this.isResumePlanned = true;
    this.entrance.openInBackground(() => {
      this.isResumePlanned = false;
      return this.isResumeWanted && this.resumeFetching();
    }, this.admission);
  }
}
