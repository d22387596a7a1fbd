import { intercept } from '../common/intercept.js';
import { untilAborted } from '../common/waiting.js';
import type { Admission } from '../intake/admissions.js';
import type { DrainLimit } from '../intake/entrance.js';
import { HandlerEntrance } from '../intake/handler-entrance.js';
import { Phases } from '../plan/phases.js';
import type { AdapterContext, CreateAdapter } from './adapter.js';
import { type Handler, handlerName, providersOf } from './handlers.js';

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
}

class WorkerEntrance extends HandlerEntrance {
  private worker: Worker = {};

  adopt(worker: Worker, name: string): void {
    this.worker = worker;
    this.intake.add(this);
    if (typeof worker.processJob !== 'function') return;
    intercept(worker as Required<Worker>, 'processJob', (processJob, args) =>
      this.work.run(name, () => processJob(...args)),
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

  /** BullMQ fetches no further job, and finishes those that it has. */
  protected async finishWork({ signal }: DrainLimit): Promise<void> {
    this.takeNoMore();
    await untilAborted(Promise.resolve(this.worker.close?.()), signal);
  }
}

export const createAdapter: CreateAdapter = (explorers, app) => ({
  beforeHooks(): void {
    for (const { instance } of explorers) {
      // The older @nestjs/bull has classes of the same names.
      if ('getQueue' in (instance as object)) continue;
      if (app.has(instance, 'handleProcessor')) adoptWorkers(instance as BullExplorer, app);
    }
  },
});

function adoptWorkers(explorer: BullExplorer, app: AdapterContext): void {
  intercept(explorer, 'handleProcessor', (createWorker, args) => {
    const [host, queueName, queueOptions, module, isRequestScoped, options] = args;
    const providers = providersOf(app.container, host);
    const isRunByApp = options?.autorun === false;
    if (isRunByApp && providers.some((provider) => app.isComponent(provider))) {
      return createWorker(...args);
    }

    const entrance = new WorkerEntrance(`BullMQ worker "${queueName}"`, Phases.WORKERS, app.intake);
    providers.forEach((provider) => entrance.providers.add(provider));
    const admission = app.intake.admissions.of(entrance, providers);
    const isHeld = !isRunByApp && !admission.isOpen;
    const given = isHeld ? { ...options, autorun: false } : options;
    createWorker(host, queueName, queueOptions, module, isRequestScoped, given);
    entrance.adopt(host.worker, handlerName(host, 'process'));
    if (isHeld) void entrance.runWhen(admission);
  });
}
