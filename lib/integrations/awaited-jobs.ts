import { hasMethod } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';

/** The class `Job` of Bull or of BullMQ. */
interface JobClass {
  readonly prototype: Record<string, Handler> & { readonly queue?: { readonly name?: string } };
}

const watchedClasses = new WeakSet<object>();
/** By the name of the queue. A job does not know its app, so this is for the whole process. */
const counts = new Map<string | undefined, number>();

/** Counts the calls of the method with which an app awaits a job's result, such as `waitUntilFinished()`. */
export function watchAwaitedJobs(type: unknown, method: string): void {
  const prototype = (type as JobClass | undefined)?.prototype;
  if (!prototype || watchedClasses.has(prototype) || !hasMethod(prototype, method)) return;
  watchedClasses.add(prototype);
  intercept(prototype, method, async (awaitResult, args, job) => {
    const name = job.queue?.name;
    addToCount(name, 1);
    try {
      return await awaitResult(...args);
    } finally {
      addToCount(name, -1);
    }
  });
}

export function hasAwaitedJobs(queueName: string): boolean {
  return counts.has(queueName);
}

function addToCount(name: string | undefined, change: number): void {
  const count = (counts.get(name) ?? 0) + change;
  if (count > 0) counts.set(name, count);
  else counts.delete(name);
}
