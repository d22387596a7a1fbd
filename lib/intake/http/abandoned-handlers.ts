import type { ServerResponse } from 'node:http';
import { awaitsHandler, beforeCall } from './responses.js';

/**
 * Handlers that are still at work although their client has left. They are held weakly: one that
 * will never answer is forgotten when its response is collected.
 */
export class AbandonedHandlers {
  private readonly unanswered = new Set<WeakRef<ServerResponse>>();
  private readonly collected = new FinalizationRegistry<WeakRef<ServerResponse>>((reference) =>
    this.unanswered.delete(reference),
  );

  get size(): number {
    return this.unanswered.size;
  }

  /** Takes any response that has closed, and keeps it if its handler has not answered. */
  adopt(response: ServerResponse): void {
    if (!awaitsHandler(response)) return;
    const reference = new WeakRef(response);
    this.unanswered.add(reference);
    this.collected.register(response, reference, reference);

    // A closed response emits nothing when it is answered, so the calls themselves are watched.
    const answered = (): void => {
      if (this.unanswered.delete(reference)) this.collected.unregister(reference);
    };
    for (const method of ['writeHead', 'write', 'end'] as const) {
      beforeCall(response, method, answered);
    }
    response.once('pipe', answered);
  }

  clear(): void {
    this.unanswered.clear();
  }
}
