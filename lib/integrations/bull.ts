import { type Handler, intercept, withMember } from '../common/intercept.js';
import { append } from '../common/multimap.js';
import { ignore } from '../common/promises.js';
import { wait } from '../common/wait.js';
import type { DrainLimit, JobRunner } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import { watchAwaitedJobs } from './awaited-jobs.js';
import { handlerName, providersOf } from './handlers.js';
import { admitInlineProcessors } from './inline-processors.js';
import type { Attach, IntegrationContext } from './integration.js';
import { JOB_EVENTS, JobSource } from './job-source.js';
import type { HeldQueue } from './queue-factories.js';

interface Job {
  readonly name: string;
}

interface Queue {
  readonly name: string;
  readonly closing?: Promise<void>;
  /** Set while the queue is paused in this process. */
  readonly paused?: unknown;
  /** The processors, by the name of their jobs. */
  readonly handlers: Record<string, Handler>;
  /** `process()` calls this once the queue is connected. */
  start(...args: unknown[]): Promise<unknown>;
  getNextJob(...args: unknown[]): Promise<unknown>;
  /** Resolves to the next job, if Redis has sent one along with its answer. */
  processJob(job: Job | undefined, ...rest: unknown[]): Promise<Job | undefined>;
  pause(isLocal?: unknown, doNotWaitActive?: unknown): Promise<void>;
  resume(isLocal?: unknown): Promise<void>;
}

interface BullExplorer {
  handleProcessor(
    instance: object,
    key: string,
    queue: Queue,
    module: unknown,
    isScoped: boolean,
    options?: { name?: string },
  ): void;
  handleListener(
    instance: Record<string, Handler>,
    key: string,
    wrapper: unknown,
    queue: Queue,
    options: { eventName: string },
    ...rest: unknown[]
  ): void;
}

/** One queue as an entrance. All its processors share its jobs, so the queue waits for all of them. */
class QueueSource extends JobSource {
  /** The processors, by the name of their jobs. */
  private readonly runners = new Map<string, JobRunner>();
  private readonly counted = new Set<string>();
  private inline?: { readonly run: JobRunner; readonly isAdmitted: Promise<boolean> };
  private hasStarted = false;

  constructor(
    private readonly queue: Queue,
    gate: Gate,
  ) {
    super(`Bull queue "${queue.name}"`, queue.name, gate);
    watchAwaitedJobs((queue.constructor as { Job?: unknown }).Job, 'finished');
    gate.drainedInstances.add(queue);
    this.watchPauses(queue, ([isLocal]) => Boolean(isLocal));
    intercept(queue, 'start', async (start, args) => {
      if (!(await this.mayStart()) || this.entrance.isClosed || queue.closing) return undefined;
      this.hasStarted = true;
      return start(...args);
    });
    intercept(queue, 'getNextJob', (getNextJob, args) =>
      this.fetches.begin().endAfter(getNextJob(...args)),
    );
    intercept(queue, 'processJob', (processJob, args) => {
      const [job, ...rest] = args;
      if (!job) return processJob(...args);
      this.countProcessorOf(job);
      const batch = this.jobsInHand.begin();
      const processed = new Promise<Job | undefined>((resolve) => resolve(processJob(...args)));
      // Bull would keep a job that it has fetched just before a pause, and let the job's lock expire.
      const runIfKept = (next: Job | undefined): unknown =>
        next && queue.paused && this.isHolding ? queue.processJob(next, ...rest) : next;
      return batch.endAfter(processed).then(runIfKept);
    });
  }

  protected get isTakingJobs(): boolean {
    return this.hasStarted && !this.queue.paused && !this.queue.closing;
  }

  addDecorated(jobName: string, ...processor: Parameters<JobSource['addProcessor']>): void {
    this.runners.set(jobName, this.addProcessor(...processor));
  }

  addInline(held: HeldQueue, app: IntegrationContext): Promise<boolean> {
    const run = this.addProcessor(`${this.queue.name}.processors`, [held.provider]);
    this.inline = { run, isAdmitted: admitInlineProcessors(held, this.admission, app) };
    return this.inline.isAdmitted.then((isAdmitted) => {
      this.hasStarted ||= isAdmitted;
      return isAdmitted;
    });
  }

  /** A local pause fetches no further job, and leaves the connection open. Bull awaits no listener. */
  protected async drainJobs({ signal }: DrainLimit): Promise<void> {
    this.isOpen = false;
    this.entrance.close();
    if (!this.queue.closing) await wait(this.queue.pause(true), { signal });
    await this.entrance.finish(signal);
  }

  /** This reconnects the blocking client, which fails while Redis is down. The queue is paused all the same. */
  protected stopFetching(): unknown {
    return this.queue.pause(true, true).catch(ignore);
  }

  protected resumeFetching(): unknown {
    return this.queue.resume(true);
  }

  private get isHolding(): boolean {
    return this.admission.isPaused || this.entrance.isClosed;
  }

  private mayStart(): Promise<boolean> {
    const isInline = this.runners.size === 0 && !this.admission.isPaused;
    return (isInline ? this.inline?.isAdmitted : undefined) ?? this.admission.wait();
  }

  /** The app can add a processor by hand at any time, so each is wrapped when its first job comes. */
  private countProcessorOf({ name }: Job): void {
    const { handlers } = this.queue;
    const key = handlers[name] ? name : '*';
    if (!handlers[key] || this.counted.has(key)) return;
    this.counted.add(key);
    const run =
      this.runners.get(key) ??
      this.inline?.run ??
      this.addProcessor(`${this.queue.name}.processors`, []);
    intercept(handlers, key, (process, args) => run(() => process(...args)));
  }
}

/** The listeners of queues that have no processor so far. */
type EarlyListeners = Map<Queue, ((source: QueueSource) => void)[]>;

export const attach: Attach = (explorers, app) => {
  const earlyListeners: EarlyListeners = new Map();
  const sources = new Map<Queue, QueueSource | undefined>();
  const sourceOf = (queue: Queue): QueueSource | undefined => {
    if (!sources.has(queue)) {
      const isDouble = providersOf(app.container, queue).some(({ isOverridden }) => isOverridden);
      const isUsable =
        !isDouble && app.has(queue, 'start', 'getNextJob', 'processJob', 'handlers', 'pause');
      const source = isUsable ? new QueueSource(queue, app.gate) : undefined;
      sources.set(queue, source);
      if (source) earlyListeners.get(queue)?.forEach((addTo) => addTo(source));
    }
    return sources.get(queue);
  };

  // A queue with inline processors may have called start() already, so QueueFactories holds it back.
  app.queues.adopt('bull', (held) => {
    const admitted = sourceOf(held.queue as Queue)?.addInline(held, app) ?? Promise.resolve(true);
    void admitted.then((isAdmitted) => isAdmitted && held.run());
  });

  return {
    beforeHooks(): void {
      for (const { instance } of explorers) {
        if (!app.has(instance, 'handleProcessor', 'handleListener')) return;
        intercept(instance as BullExplorer, 'handleProcessor', (handle, args) => {
          const [host, key, queue, , , options] = args;
          sourceOf(queue)?.addDecorated(
            options?.name ?? '__default__',
            handlerName(host, key),
            providersOf(app.container, host),
          );
          return handle(...args);
        });
        countListeners(instance as BullExplorer, sources, earlyListeners, app);
      }
    },
  };
};

/** A listener may be registered before any processor of its queue, or in an app that only adds jobs. */
function countListeners(
  explorer: BullExplorer,
  sources: ReadonlyMap<Queue, QueueSource | undefined>,
  earlyListeners: EarlyListeners,
  { container }: IntegrationContext,
): void {
  intercept(explorer, 'handleListener', (listen, args) => {
    const [host, key, wrapper, queue, options, ...rest] = args;
    if (!JOB_EVENTS.has(options.eventName)) return listen(...args);
    const providers = providersOf(container, host);
    let run: JobRunner | undefined;
    const addTo = (source: QueueSource): void => {
      run = source.addListener(handlerName(host, key), providers);
    };
    const source = sources.get(queue);
    if (source) addTo(source);
    else append(earlyListeners, queue, addTo);
    const counted: Handler = (...event) => {
      const call = (): unknown => host[key](...event);
      return run ? run(call) : call();
    };
    return listen(withMember(host, key, counted), key, wrapper, queue, options, ...rest);
  });
}
