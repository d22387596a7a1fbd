import { Deferred } from '../common/deferred.js';

/** The place in a shutdown at which Nest calls one hook of all providers. */
export class HookTurn {
  private readonly beginning = new Deferred();
  private readonly ending = new Deferred();

  /** For Nest's side: resolves when the hooks may be called. */
  get reached(): Promise<void> {
    return this.beginning.promise;
  }

  /** For the shutdown: lets the hooks be called, and resolves when they are through. */
  give(): Promise<void> {
    this.beginning.resolve();
    return this.ending.promise;
  }

  end(): void {
    this.ending.resolve();
  }
}

/** Nest makes these two passes in calls of their own, so the shutdown cannot simply call them. */
export type HookTurns = Record<'onModuleDestroy' | 'beforeApplicationShutdown', HookTurn>;
