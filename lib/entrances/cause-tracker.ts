import { createHook, executionAsyncResource } from 'node:async_hooks';
import { classOf } from '../common/instance-inspection.js';
import { tokenName } from '../common/text.js';

/** The kinds of async resource that only continue the current callback, such as a promise. */
const CONTINUATIONS = new Set(['Promise', 'Object', 'AsyncResource']);

/**
 * Tells whether the current code was set off by work that a shutdown waits for, or by a timer of
 * somebody else's. Following causes slows down every `await`, so it is on only during that wait.
 */
export class CauseTracker {
  /** Bun and Deno call no async hook, so nothing is known about causes there. */
  isSupported: boolean = false;
  /** The promises, timers and requests in whose callbacks awaited work goes on. */
  private readonly caused = new WeakSet<object>();
  /**
   * In `track(sendMail())`, `sendMail()` has created its promises before `track()` is called. We
   * remember what the current callback has created, so that `track()` can count it as awaited work.
   */
  private created?: object[];
  private readonly immediatesOfTimers = new WeakSet<object>();
  private depth = 0;
  private isInTimer = false;
  private readonly hook = createHook({
    init: (_id, type, _trigger, resource) => this.noteResource(type, resource),
    before: () => this.noteCallback(),
    after: () => (this.created = undefined),
  });

  get isInAwaitedWork(): boolean {
    return this.depth > 0 || this.caused.has(executionAsyncResource());
  }

  /** True in the callback of a timer, and in the promises that this callback resolves. */
  get isSetOffByTimer(): boolean {
    return this.isInTimer;
  }

  start(): void {
    this.hook.enable();
  }

  stop(): void {
    this.hook.disable();
  }

  /** Makes the call, and counts all that it triggers as awaited work. */
  perform<T>(call: () => T): T {
    this.depth++;
    try {
      return call();
    } finally {
      this.depth--;
    }
  }

  adoptWhatWasCreated(): void {
    this.created?.forEach((resource) => this.caused.add(resource));
    this.created = undefined;
  }

  private noteCallback(): void {
    this.created = undefined;
    const resource = executionAsyncResource();
    const kind = tokenName(classOf(resource));
    if (CONTINUATIONS.has(kind)) return;
    this.isInTimer = kind === 'Timeout' || this.immediatesOfTimers.has(resource);
  }

  private noteResource(type: string, resource: object): void {
    this.isSupported = true;
    if (type === 'Immediate' && this.isInTimer) this.immediatesOfTimers.add(resource);
    if (this.isInAwaitedWork) this.caused.add(resource);
    // A timer that sets itself again, and then begins some work, is no part of that work.
    else if (type === 'PROMISE' || this.created) (this.created ??= []).push(resource);
  }
}
