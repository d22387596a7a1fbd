import { type Handler, intercept, withMember } from '../common/intercept.js';
import { wait } from '../common/wait.js';
import type { DrainLimit, JobRunner } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import { watchAwaitedJobs } from './awaited-jobs.js';
import { handlerName, providersOf } from './handlers.js';
import { admitInlineProcessors } from './inline-processors.js';
import type { Attach, IntegrationContext } from './integration.js';
import { JOB_EVENTS, JobSource } from './job-source.js';
import { type HeldQueue, runWorker } from './queue-factories.js';

/** A test may have put any class in the place of BullMQ's, so every member is optional. */
interface Worker {
  readonly closing?: Promise<void>;
  /** The class of its jobs. */
  readonly Job?: unknown;

  /** While this is true, the worker waits for a signal from Redis before it asks for a job. */
  drained?: boolean;
  run?: Handler;
  isRunning?(): boolean;
  isPaused?(): boolean;
  pause?: Handler;
  resume?: Handler;
  emit?(event: 'error', error: unknown): void;
  close?(): Promise<void>;
  moveToActive?: Handler;
  /** Runs the processor, and sends its result to Redis. */
  processJob?: Handler;
  callProcessJob?: Handler;
  /** `close()` calls this before it closes the connection. */
  whenCurrentJobsFinished?: Handler;
}

interface BullExplorer {
  handleProcessor(
    host: { readonly worker: Worker },
    queueName: string,
    queueOptions: unknown,
    module: unknown,
    isRequestScoped: boolean,
    options?: { readonly autorun?: boolean },
    ...rest: unknown[]
  ): void;
  handleWorkerEvents(
    key: string,
    wrapper: { readonly instance: Record<string, Handler> },
    options: { readonly eventName: string },
    ...rest: unknown[]
  ): void;
}

/** One worker as an entrance. It is made before the worker, which may have to be held from its first moment. */
class WorkerSource extends JobSource {
  private worker: Worker = {};

  constructor(
    queueName: string,
    gate: Gate,
    /** Set if a component runs the worker. That component also stops it, in this phase. */
    private readonly phaseOfOwner?: number,
  ) {
    super(`BullMQ worker "${queueName}"`, queueName, gate, phaseOfOwner);
  }

  protected get isTakingJobs(): boolean {
    const { worker } = this;
    return worker.isRunning?.() === true && !worker.isPaused?.() && !worker.closing;
  }

  adopt(worker: Worker, run: JobRunner): void {
    const around = (key: keyof Worker, wrap: (call: () => unknown) => unknown): void => {
      if (typeof worker[key] !== 'function') return;
      intercept(worker as Record<string, Handler>, key, (call, args) => wrap(() => call(...args)));
    };
    this.worker = worker;
    watchAwaitedJobs(worker.Job, 'waitUntilFinished');

    this.isOpen = undefined;
    this.entrance.reopen();
    around(worker.callProcessJob ? 'callProcessJob' : 'processJob', run);
    around('processJob', (process) => this.jobsInHand.begin().endAfter(process()));
    around('moveToActive', (fetch) => this.fetch(fetch));
    around('run', (runNow) =>
      this.admission.isPaused ? this.admission.wait().then((may) => may && runNow()) : runNow(),
    );
    if (worker.pause && worker.resume) this.watchPauses(worker as Required<Worker>, () => true);
  }

  /** `run()` resolves only at the close, so the boot must not wait for it. */
  runWhenReady(): void {
    const { worker } = this;
    this.entrance.openInBackground(() => runWorker(worker), this.admission);
  }

  /** BullMQ fetches no further job, and finishes those that it has. It awaits no listener. */
  protected async drainJobs(limit: DrainLimit): Promise<void> {
    const { signal } = limit;
    const { entrance, worker } = this;
    entrance.close();
    if (this.phaseOfOwner !== undefined) return entrance.finishBegun(signal);
    this.isOpen = false;
    // A listener may still use its job, as in `job.log()`, and that needs the worker's connection.
    intercept(worker as Required<Worker>, 'whenCurrentJobsFinished', async (finishJobs, args) => {
      await finishJobs(...args);
      await entrance.finish(signal);
      await entrance.finishListeners(limit);
    });
    await wait(Promise.resolve(worker.close?.()), { signal });
    await entrance.finish(signal);
  }

  protected stopFetching(): unknown {
    return this.worker.pause?.(true);
  }

  protected resumeFetching(): unknown {
    return !this.worker.closing && this.worker.resume?.();
  }

  /** A paused worker that was waiting for a signal from Redis would still fetch one job when that comes. */
  private fetch(moveToActive: () => unknown): unknown {
    const { worker } = this;
    if (!this.admission.isPaused || !worker.isPaused?.()) {
      return this.fetches.begin().endAfter(moveToActive());
    }
    worker.drained = false;
    return Promise.resolve();
  }
}

type Adopted = ReadonlyMap<object, { readonly source: WorkerSource }>;

export const attach: Attach = (explorers, app) => {
  app.queues.adopt('bullmq', (held) => void adoptQueue(held, app));
  return {
    beforeHooks(): void {
      for (const { instance } of explorers) {
        if (!app.has(instance, 'handleProcessor')) continue;
        const adopted = adoptWorkers(instance as BullExplorer, app);
        if (app.has(instance, 'handleWorkerEvents')) {
          countListeners(instance as BullExplorer, adopted, app);
        }
      }
    },
  };
};

/** The callbacks of `registerQueue({ processors })` can use whatever the queue's options inject. */
async function adoptQueue(held: HeldQueue, app: IntegrationContext): Promise<void> {
  const { provider, queue, workers } = held;
  const [{ admission }] = workers.map((worker) => {
    const source = new WorkerSource(queue.name, app.gate);
    source.adopt(worker, source.addProcessor(`${provider.name}.processors`, [provider]));
    return source;
  });
  app.gate.drainedInstances.add(queue);
  if (await admitInlineProcessors(held, admission, app)) held.run();
}

/** Returns the entrances by their processors, and fills that map as the workers are made. */
function adoptWorkers(explorer: BullExplorer, app: IntegrationContext): Adopted {
  const adopted = new Map<object, { source: WorkerSource; run: JobRunner }>();
  intercept(explorer, 'handleProcessor', (createWorker, args) => {
    const [host, queueName, queueOptions, module, isRequestScoped, options, ...rest] = args;
    const isRunByApp = options?.autorun === false;
    const createSource = (): { source: WorkerSource; run: JobRunner } => {
      const providers = providersOf(app.container, host);
      const phaseOfOwner = isRunByApp ? app.phaseOfComponent(providers) : undefined;
      const source = new WorkerSource(queueName, app.gate, phaseOfOwner);
      return { source, run: source.addProcessor(handlerName(host, 'process'), providers) };
    };

    // A further boot of the same testing module makes a further worker.
    const { source, run } = adopted.get(host) ?? createSource();
    adopted.set(host, { source, run });
    const isHeld = !isRunByApp && !source.admission.isOpen;
    const given = isHeld ? { ...options, autorun: false } : options;
    createWorker(host, queueName, queueOptions, module, isRequestScoped, given, ...rest);
    source.adopt(host.worker, run);
    if (isHeld) source.runWhenReady();
  });
  return adopted;
}

function countListeners(explorer: BullExplorer, adopted: Adopted, app: IntegrationContext): void {
  intercept(explorer, 'handleWorkerEvents', (listen, args) => {
    const [key, wrapper, options, ...rest] = args;
    const { instance } = wrapper;
    const source = adopted.get(instance)?.source;
    if (!source || !JOB_EVENTS.has(options.eventName)) return listen(...args);
    const run = source.addListener(
      handlerName(instance, key),
      providersOf(app.container, instance),
    );
    const counted: Handler = (...event) => run(() => instance[key](...event));
    const view = withMember(wrapper, 'instance', withMember(instance, key, counted));
    return listen(key, view, options, ...rest);
  });
}
