import { isObservable } from 'rxjs';
import { Deferred, isThenable } from '../common/promises.js';
import { namesOnStack } from '../common/stack.js';
import { afterMicrotasks } from '../common/timers.js';

/*
 * pause() waits for running handlers, so a handler that awaits pause() would wait for itself.
 * AsyncLocalStorage could tell who has called, but it slows down every `await` of a serving app.
 * V8's async stack trace costs nothing until it is read, and it lists the async functions that
 * are waiting for the current one. So the caller gets the promise of an async function of ours,
 * and that function reads its own stack whenever a pause needs to know.
 */

interface Request {
  /** The functions that were on the stack when the operation was requested. */
  readonly callers: ReadonlySet<string>;
  /** The async functions that were waiting for the operation at the last look. */
  awaiters: ReadonlySet<string>;
}

/** Finds the handlers that are waiting for one of the processor's operations. */
export class AwaitingHandlers {
  private readonly requests = new Set<Request>();
  /** A stack trace ends at an Observable. So such a handler counts as waiting if it has made the request. */
  private readonly returningObservables = new Set<string>();
  private nextLook = new Deferred();

  /** Returns a promise that settles like the operation. Call it in the same tick as the request. */
  async follow<T>(operation: Promise<T>): Promise<T> {
    const request: Request = { callers: namesOnStack(), awaiters: new Set() };
    const forget = (): void => void this.requests.delete(request);
    const ended = operation.then(forget, forget);
    this.requests.add(request);
    while (this.requests.has(request)) {
      await Promise.race([ended, this.nextLook.promise]);
      request.awaiters = namesOnStack();
    }
    return operation;
  }

  /** Brings `countOf()` up to date. A handler may keep the promise, and await it later. */
  async look(): Promise<void> {
    this.nextLook.resolve();
    this.nextLook = new Deferred();
    await afterMicrotasks();
  }

  /** How many calls of a handler are waiting. Several methods that share one event are named `A.x and B.y`. */
  countOf(handlerName: string): number {
    const names = handlerName.split(' and ');
    return [...this.requests].filter(({ callers, awaiters }) =>
      names.some(
        (name) => awaiters.has(name) || (callers.has(name) && this.returningObservables.has(name)),
      ),
    ).length;
  }

  /** Event listeners run under no name of ours, so a listener that has made a request counts as waiting. */
  hasRequested(handlerName: string): boolean {
    return [...this.requests].some(
      ({ callers, awaiters }) => callers.has(handlerName) || awaiters.has(handlerName),
    );
  }

  /**
   * An anonymous callback, or a method that returns a promise without `await`, is in no async stack
   * trace. The returned function awaits a handler's result under the handler's name.
   */
  nameInStack(name: string): <T>(result: T) => T {
    const { [name]: awaitResult } = {
      [name]: async (result: PromiseLike<unknown>): Promise<unknown> => {
        const value = await result;
        if (isObservable(value)) this.returningObservables.add(name);
        return value;
      },
    };
    return <T>(result: T): T => (isThenable(result) ? (awaitResult(result) as T) : result);
  }
}
