import { setMaxListeners } from 'node:events';

/** An `AbortController` for any number of listeners, made on demand: Node is slow to make its first. */
export class LazyAbort {
  private made?: AbortController;

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  get isAborted(): boolean {
    return this.made?.signal.aborted === true;
  }

  abort(reason?: unknown): void {
    this.controller.abort(reason);
  }

  private get controller(): AbortController {
    if (!this.made) setMaxListeners(Infinity, (this.made = new AbortController()).signal);
    return this.made;
  }
}
