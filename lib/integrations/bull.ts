import { type Handler, intercept, withMember } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import { wait } from '../common/wait.js';
import type { Admission } from '../entrances/admissions.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import { handlerName, providersOf } from './handlers.js';
import type { Attach } from './integration.js';

/** Only these are waited for: a listener of `drained` or `error` may well await `app.close()`. */
const JOB_EVENTS = new Set(['active', 'progress', 'completed', 'failed', 'stalled']);

interface Queue {
  readonly name: string;
  readonly closing?: Promise<void>;
  /** `process()` calls it once the queue is connected. */
  start(...args: unknown[]): Promise<unknown>;
  processJob(job: { name?: string } | undefined, ...rest: unknown[]): Promise<unknown>;
  pause(isLocal: true): Promise<void>;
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
  ): void;
}

/** One queue as an entrance. All its processors share its jobs, so it waits for all of them. */
class QueueSource implements Source {
  readonly name: string;
  readonly phase = Phases.WORKERS;
  readonly entrance: Entrance;
  /** By the name of the job. */
  readonly handlers = new Map<unknown, HandlerCounter>();
  /** The queue's `close()` waits for its jobs. */
  readonly plainNestWait = Infinity;
  isOpen = true;
  private admission?: Admission;

  constructor(
    private readonly queue: Queue,
    gate: Gate,
  ) {
    this.name = `Bull queue "${queue.name}"`;
    this.entrance = gate.add(this);
    gate.drainedInstances.add(queue);
    intercept(queue, 'start', async (start, args) => {
      this.admission ??= this.entrance.admit();
      return (await this.admission.wait()) && this.isOpen && !queue.closing
        ? start(...args)
        : undefined;
    });
    const others = this.entrance.handler(`${queue.name}.processors`, []);
    intercept(queue, 'processJob', (processJob, [job, ...rest]) => {
      const handler = this.handlers.get(job?.name) ?? this.handlers.get('*') ?? others;
      return job ? handler.run(() => processJob(job, ...rest)) : processJob(job, ...rest);
    });
  }

  /** A local pause fetches no further job, and leaves the connection open. Bull awaits no listener. */
  async drain({ signal }: DrainLimit): Promise<void> {
    this.isOpen = false;
    if (!this.queue.closing) await wait(this.queue.pause(true), { signal });
    await this.entrance.finish(signal);
  }
}

export const attach: Attach = (explorers, app) => {
  const sources = new Map<Queue, QueueSource | undefined>();
  const sourceOf = (queue: Queue): QueueSource | undefined => {
    if (!sources.has(queue)) {
      const isDouble = providersOf(app.container, queue).some(({ isOverridden }) => isOverridden);
      const isUsable = !isDouble && app.has(queue, 'start', 'processJob', 'pause');
      sources.set(queue, isUsable ? new QueueSource(queue, app.gate) : undefined);
    }
    return sources.get(queue);
  };

  // A queue with inline processors has called start() already, so QueueFactories holds it back.
  app.queues.adopt('bull', (held) => {
    const entrance = sourceOf(held.queue as Queue)?.entrance;
    const admission = entrance?.admit([held.provider]);
    void app.built
      .then(() => admission?.wait() ?? true)
      .then((isAdmitted) => isAdmitted && held.run());
  });

  return {
    beforeHooks(): void {
      for (const { instance } of explorers) {
        if (!app.has(instance, 'handleProcessor', 'handleListener')) return;
        intercept(instance as BullExplorer, 'handleProcessor', (handle, args) => {
          const [host, key, queue, , , options] = args;
          const source = sourceOf(queue);
          source?.handlers.set(
            options?.name ?? '__default__',
            source.entrance.handler(handlerName(host, key), providersOf(app.container, host)),
          );
          handle(...args);
        });
        intercept(
          instance as BullExplorer,
          'handleListener',
          (listen, [host, key, wrapper, queue, options]) => {
            if (!JOB_EVENTS.has(options.eventName)) {
              return listen(host, key, wrapper, queue, options);
            }
            const listener = app.gate.workInFlight.listener(
              `Bull queue "${queue.name}"`,
              handlerName(host, key),
              providersOf(app.container, host),
            );
            const counted: Handler = (...args) => {
              const call = (): unknown => host[key](...args);
              return sources.has(queue) ? listener.run(call) : call();
            };
            listen(withMember(host, key, counted), key, wrapper, queue, options);
          },
        );
      }
    },
  };
};
