import { hasMethod } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';
import { Deferred } from '../common/promises.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';

/** A queue of `registerQueue({ processors })`, whose processors are held back until `run()`. */
export interface HeldQueue {
  readonly provider: AppProvider;
  readonly queue: { readonly name: string };
  /** BullMQ's workers. Bull has none: its queue runs the processors itself. */
  readonly workers: readonly object[];
  run(): void;
}

interface Worker {
  readonly closing?: unknown;
  run?(): unknown;
  isRunning?(): boolean;
  emit?(event: 'error', error: unknown): void;
}

type Processor = string | URL | (() => unknown) | { autorun?: boolean };
type QueueFactory = (
  options: { processors?: Processor[] } | undefined,
  ...rest: unknown[]
) => HeldQueue['queue'];

/**
 * The factory of such a queue begins to take jobs while Nest still builds the app, before any
 * integration is loaded. So this class holds the queue from its first moment, and hands it over later.
 */
export class QueueFactories {
  private readonly adopters = new Map<'bull' | 'bullmq', (held: HeldQueue) => void>();
  private readonly loaded = new Deferred();

  constructor(container: AppContainer) {
    for (const { metatype, providers } of container.modules) {
      if (!Object.hasOwn(metatype, 'registerQueueAsync')) continue;
      for (const wrapper of providers.values()) {
        if (wrapper.inject && String(wrapper.name).startsWith('BullQueue_')) {
          this.watch(container.describe(wrapper));
        }
      }
    }
  }

  adopt(kind: 'bull' | 'bullmq', adopter: (held: HeldQueue) => void): void {
    this.adopters.set(kind, adopter);
  }

  /** From now on, a queue that no integration has asked for runs. */
  finishLoading(): void {
    this.loaded.resolve();
  }

  private watch(provider: AppProvider): void {
    const create = provider.wrapper.metatype as QueueFactory;
    provider.wrapper.metatype = (...args: Parameters<QueueFactory>): unknown => {
      const [options, ...rest] = args;
      if (!Array.isArray(options?.processors) || options.processors.length === 0) {
        return create(...args);
      }
      const held = createHeld(provider, options.processors, (processors) =>
        create({ ...options, processors }, ...rest),
      );
      void this.loaded.promise.then(() => {
        const adopter = this.adopters.get(held.workers.length > 0 ? 'bullmq' : 'bull');
        return adopter ? adopter(held) : held.run();
      });
      return held.queue;
    };
  }
}

function createHeld(
  provider: AppProvider,
  given: Processor[],
  create: (processors: Processor[]) => HeldQueue['queue'],
): HeldQueue {
  const workers: Worker[] = [];
  // Only @nestjs/bullmq maps over the list, and it shows the resulting workers to nobody.
  const value = (createWorker: (processor: Processor) => Worker): Worker[] =>
    given.map((processor, index) => (workers[index] = createWorker(withoutAutorun(processor))));
  const queue = create(Object.defineProperty([...given], 'map', { value }));

  const released = new Deferred();
  if (workers.length === 0 && hasMethod(queue, 'start')) {
    intercept(queue as unknown as { start: Handler }, 'start', (start, args) =>
      released.promise.then(() => start(...args)),
    );
  }
  const run = (): void => {
    released.resolve();
    workers.forEach((worker, index) => {
      if (worker && (given[index] as { autorun?: boolean }).autorun !== false) runWorker(worker);
    });
  };
  return { provider, queue, workers: workers.filter(Boolean), run };
}

/** Does what BullMQ's constructor does with `autorun`. */
export function runWorker(worker: Worker): void {
  if (worker.closing || worker.isRunning?.()) return;
  const running = new Promise((resolve) => resolve(worker.run?.()));
  running.catch((error: unknown) => worker.emit?.('error', error));
}

function withoutAutorun(processor: Processor): Processor {
  if (typeof processor === 'function') return { callback: processor, autorun: false } as Processor;
  const isPath = typeof processor === 'string' || 'href' in processor;
  return { ...(isPath ? { path: processor } : processor), autorun: false };
}
