import { type Handler, intercept, withMember } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { wait } from '../common/wait.js';
import type { Admission } from '../entrances/admissions.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { AppProvider } from '../nest/app-provider.js';
import { handlerName, providersOf } from './handlers.js';
import type { Attach, IntegrationContext } from './integration.js';
import type { HeldQueue } from './queue-factories.js';

/** Only these are waited for: a listener of `drained` or `error` may well await `app.close()`. */
const JOB_EVENTS = new Set(['active', 'progress', 'completed', 'failed', 'stalled']);

/** A test may have put any class in the place of BullMQ's. */
interface Worker {
  readonly closing?: Promise<void>;
  run?(): Promise<void>;
  isRunning?(): boolean;
  emit?(event: 'error', error: unknown): void;
  close?(): Promise<void>;
  processJob?: Handler;
}

interface BullExplorer {
  handleProcessor(
    host: { readonly worker: Worker },
    queueName: string,
    queueOptions: unknown,
    module: unknown,
    isRequestScoped: boolean,
    options?: { readonly autorun?: boolean },
  ): void;
  handleWorkerEvents(
    key: string,
    wrapper: { readonly instance: Record<string, Handler> },
    options: { readonly eventName: string },
  ): void;
}

/** One worker as an entrance. It is made before the worker, which may have to be held from its first moment. */
class WorkerSource implements Source {
  readonly phase = Phases.WORKERS;
  readonly entrance: Entrance;
  /** The worker's `close()` waits for its jobs. */
  readonly plainNestWait = Infinity;
  isOpen = true;
  private worker: Worker = {};

  constructor(
    readonly name: string,
    gate: Gate,
  ) {
    this.entrance = gate.add(this);
  }

  adopt(worker: Worker, name: string, providers: readonly AppProvider[]): void {
    this.worker = worker;
    this.isOpen = true;
    this.entrance.reopen();
    if (typeof worker.processJob !== 'function') return;
    const handler = this.entrance.handler(name, providers);
    intercept(worker as Required<Worker>, 'processJob', (processJob, args) =>
      handler.run(() => processJob(...args)),
    );
  }

  async runWhen(admission: Admission): Promise<void> {
    const { worker } = this;
    if (!(await admission.wait()) || worker.closing || worker.isRunning?.()) return;
    try {
      await worker.run?.();
    } catch (error) {
      worker.emit?.('error', error);
    }
  }

  /** BullMQ fetches no further job, and finishes those that it has. It awaits no listener. */
  async drain({ signal }: DrainLimit): Promise<void> {
    this.isOpen = false;
    await wait(Promise.resolve(this.worker.close?.()), { signal });
    await this.entrance.finish(signal);
  }
}

type Adopted = ReadonlyMap<object, WorkerSource>;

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
  const admissions = workers.map((worker) => {
    const source = new WorkerSource(`BullMQ worker "${queue.name}"`, app.gate);
    source.adopt(worker, `${provider.name}.processors`, [provider]);
    return source.entrance.admit([provider]);
  });
  app.gate.drainedInstances.add(queue);
  await app.built;
  if (await admissions[0].wait()) held.run();
}

/** Returns the entrances by their processors, which it fills as the workers are made. */
function adoptWorkers(explorer: BullExplorer, app: IntegrationContext): Adopted {
  const adopted = new Map<object, WorkerSource>();
  intercept(explorer, 'handleProcessor', (createWorker, args) => {
    const [host, queueName, queueOptions, module, isRequestScoped, options] = args;
    const providers = providersOf(app.container, host);
    const isRunByApp = options?.autorun === false;
    if (isRunByApp && providers.some((provider) => app.isComponent(provider))) {
      createWorker(...args);
      return countAsWorkInFlight(
        host.worker,
        app.gate.workInFlight.job(
          `BullMQ worker "${queueName}"`,
          handlerName(host, 'process'),
          providers,
        ),
      );
    }

    // A further boot makes a further worker.
    const source = adopted.get(host) ?? new WorkerSource(`BullMQ worker "${queueName}"`, app.gate);
    const admission = source.entrance.admit(providers);
    const isHeld = !isRunByApp && !admission.isOpen;
    const given = isHeld ? { ...options, autorun: false } : options;
    createWorker(host, queueName, queueOptions, module, isRequestScoped, given);
    source.adopt(host.worker, handlerName(host, 'process'), providers);
    adopted.set(host, source);
    if (isHeld) void source.runWhen(admission);
  });
  return adopted;
}

/** A component starts and stops such a worker itself, so its jobs are only waited for. */
function countAsWorkInFlight(worker: Worker, handler: HandlerCounter): void {
  if (typeof worker.processJob !== 'function') return;
  intercept(worker as Required<Worker>, 'processJob', (processJob, args) =>
    handler.run(() => processJob(...args)),
  );
}

function countListeners(explorer: BullExplorer, adopted: Adopted, app: IntegrationContext): void {
  intercept(explorer, 'handleWorkerEvents', (listen, [key, wrapper, options]) => {
    const { instance } = wrapper;
    const entrance = adopted.get(instance)?.entrance;
    if (!entrance || !JOB_EVENTS.has(options.eventName)) return listen(key, wrapper, options);
    const handler = entrance.handler(
      handlerName(instance, key),
      providersOf(app.container, instance),
    );
    const counted: Handler = (...args) => handler.run(() => instance[key](...args));
    listen(key, withMember(wrapper, 'instance', withMember(instance, key, counted)), options);
  });
}
