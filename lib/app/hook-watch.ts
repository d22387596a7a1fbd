import { runWatched } from '../common/call-watch.js';
import { intercept } from '../common/intercept.js';
import { urgent, warnDuringBoot } from '../common/logger.js';
import { Deferred, ignore, isThenable } from '../common/promises.js';
import { label, showDuration, summarize } from '../common/text.js';
import { afterMicrotasks } from '../common/timers.js';
import { type Limit, wait } from '../common/wait.js';
import type { AppContext, HookPass } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import { findHookOwners, type HookOwner, isBootHook } from '../nest/hooks.js';
import { nameForUser } from '../nest/own-modules.js';
import { patch } from '../nest/patches.js';
import type { App } from './app.js';
import { type Deadline, TIME_AFTER_DEADLINE } from './deadline.js';

// Nest's hooks and its dispose() have no timeout, and Nest does not log them. The functions in this file
// name the slow ones in the log, and never stop waiting for them.

/** Lets Nest call one hook of all providers, and follows each call. */
export function watchPass(
  app: App,
  pass: HookPass,
  owners: readonly HookOwner[] = findHookOwners(app.wiring.container, pass.hook),
): Promise<void> {
  return new PassWatch(app, pass).run(owners);
}

/** Nest closes its servers and transports in `dispose()`, between the last two hooks. */
export function watchNextDisposal(app: App, context: AppContext): void {
  const restore = patch(context, 'dispose', (dispose) => {
    restore?.();
    return watchDisposal(app, dispose);
  });
}

export async function watchDisposal(
  { state, gate }: App,
  dispose: () => Promise<void>,
): Promise<void> {
  const { deadline } = state;
  const report = (situation: string): void => {
    const names = gate.entrances
      .filter(({ source }) => source.isClosing)
      .map(({ source }) => source.name);
    urgent.warn(
      `${situation} for its own dispose() to close ${summarize(names) || 'the servers and clients'}`,
    );
  };
  const limit: Limit = {
    unref: true,
    onSlow: (waited) => report(`Nest is still waiting after ${showDuration(waited)}`),
    onStuck: () => deadline.expire('nothing was left to run'),
  };
  deadline.startTimer();
  const disposed = dispose();
  try {
    if (await wait(disposed, { ...limit, signal: deadline.signal })) return;
    // A dispose() that began after the deadline gets a moment before it is reported as hanging.
    if (await wait(disposed, { timeout: TIME_AFTER_DEADLINE / 2 })) return;
    report(`${String(deadline.signal.reason)} while Nest waited`);
    await wait(disposed, limit);
  } finally {
    if (state.stage === 'stopped' || state.stage === 'closed') deadline.clearTimer();
  }
}

class PassWatch {
  private readonly pending = new Set<HookOwner>();
  /** How many calls each provider has yet to return from. A transient provider has several instances. */
  private readonly callsLeft = new Map<AppProvider, number>();
  /** Nest calls some hooks side by side, and the next when all of those have returned. */
  private batch?: Deferred;

  constructor(
    private readonly app: App,
    private readonly pass: HookPass,
  ) {}

  async run(owners: readonly HookOwner[]): Promise<void> {
    const { hook, callHooks } = this.pass;

    const restorers = owners.map((owner) => this.watch(owner));
    const signal = owners.length > 0 ? this.deadline?.signal : undefined;
    try {
      const called = callHooks();
      if (!(await wait(called, { signal }))) {
        void afterMicrotasks().then(() => {
          const line = this.report(`${String(signal?.reason)} while Nest waited`);
          if (line) this.app.gate.record.noteFailure(line);
        });
        await called;
      }
    } finally {
      restorers.reverse().forEach((restore) => restore());
      this.batch?.resolve();
    }
    if (isBootHook(hook)) this.app.gate.hooks.note(hook);
  }

  /** The deadline of the shutdown. The hooks of the boot have no deadline. */
  private get deadline(): Deadline | undefined {
    return isBootHook(this.pass.hook) ? undefined : this.app.state.deadline;
  }

  /** The wrapper removes itself first, so the hook runs on an unchanged instance. */
  private watch(owner: HookOwner): () => void {
    this.callsLeft.set(owner.provider, (this.callsLeft.get(owner.provider) ?? 0) + 1);
    try {
      const restore = intercept(owner.instance, this.pass.hook, (original, args) => {
        restore();
        return this.call(owner, () => original(...args));
      });
      return restore;
    } catch {
      // The instance is a proxy that cannot be changed. Nest still calls its hook, but we cannot name a
      // slow one.
      return ignore;
    }
  }

  /** Nest awaits every hook, so this wrapper may be async even if the hook is not. */
  private async call(owner: HookOwner, call: () => unknown): Promise<void> {
    const { state, gate, observers } = this.app;
    const { hook } = this.pass;
    const { provider } = owner;
    const { wrapper } = provider;
    if (isBootHook(hook) && state.isBootAbandoned) return new Promise(ignore);
    const watches = observers.flatMap((observer) => observer.onHookCall?.(hook, provider) ?? []);
    const about = { ...(nameForUser(wrapper) ?? provider), wrapper };
    try {
      const ended = runWatched(watches, () => {
        const result = state.measure(hook, about, call);
        return isThenable(result) ? this.follow(owner, result) : undefined;
      });
      if (ended) await ended;
    } catch (error) {
      const failure = `${hook}() of ${label(provider)} threw`;
      if (!isBootHook(hook)) {
        gate.record.noteFailure(failure);
        state.reportError(error, 'hook');
      }
      throw error;
    } finally {
      watches.forEach((watch) => watch.onEnd());
    }
    const left = (this.callsLeft.get(provider) as number) - 1;
    this.callsLeft.set(provider, left);
    if (left === 0 && isBootHook(hook)) gate.hooks.note(hook, provider);
  }

  private async follow(owner: HookOwner, result: PromiseLike<unknown>): Promise<void> {
    const { pending, deadline } = this;
    if (pending.size === 0) {
      this.batch = new Deferred();
      void wait(this.batch.promise, {
        unref: true,
        onSlow: (waited) => this.report(`Still waiting after ${showDuration(waited)}`),
        onStuck: () =>
          deadline
            ? deadline.expire('nothing was left to run')
            : this.report('Nothing is left to run while Nest waits'),
      });
    }
    pending.add(owner);
    try {
      await result;
    } finally {
      if (pending.delete(owner) && pending.size === 0) this.batch?.resolve();
    }
  }

  private report(situation: string): string | undefined {
    if (this.pending.size === 0) return undefined;
    const names = summarize(
      Array.from(this.pending, ({ provider }) => label(nameForUser(provider.wrapper) ?? provider)),
    );
    const line = `${situation} for ${this.pass.hook}() of ${names}`;
    if (this.deadline) urgent.warn(line);
    else warnDuringBoot(line);
    return line;
  }
}
