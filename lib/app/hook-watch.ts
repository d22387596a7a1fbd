import { intercept } from '../common/intercept.js';
import { urgent, warnDuringBoot } from '../common/logger.js';
import { Deferred, ignore, isThenable } from '../common/promises.js';
import { label, showDuration, summarize } from '../common/text.js';
import { afterMicrotasks, type CancelTimer, startTimer } from '../common/timers.js';
import { wait } from '../common/wait.js';
import type { HookPass } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import { findHookOwners, type HookOwner, isBootHook } from '../nest/hooks.js';
import { nameForUser } from '../nest/own-modules.js';
import type { Shutdown } from './app-state.js';
import type { App } from './providers.js';

/** A hook that takes this long behind a closed port may be a sleep for a load balancer. */
const SLEEP_TIME = 2000;

/** Lets Nest call one hook of all providers, and follows each call. None is given up. */
export class HookWatch {
  private readonly pending = new Set<HookOwner>();
  /** A transient provider has several instances. */
  private readonly unreturned = new Map<AppProvider, number>();
  /** Nest calls some hooks side by side, and the next when all of those have returned. */
  private batch?: Deferred;

  constructor(
    private readonly app: App,
    private readonly round: HookPass,
  ) {}

  async run(): Promise<void> {
    const { hook, callHooks } = this.round;
    const owners = findHookOwners(this.app.wiring.container, hook);
    const restorers = owners.map((owner) => this.watch(owner));
    const signal = owners.length > 0 ? this.shutdown?.deadline : undefined;
    try {
      const called = callHooks();
      if (!(await wait(called, { signal }))) {
        void afterMicrotasks().then(() =>
          this.report(`${String(signal?.reason)} while Nest waited`),
        );
        await called;
      }
    } finally {
      restorers.reverse().forEach((restore) => restore());
      this.batch?.resolve();
    }
    if (isBootHook(hook)) this.app.gate.hooks.note(hook);
  }

  private get shutdown(): Shutdown | undefined {
    return isBootHook(this.round.hook) ? undefined : this.app.run.shutdown;
  }

  /** The wrapper removes itself first, so the hook runs on an unchanged instance. */
  private watch(owner: HookOwner): () => void {
    this.unreturned.set(owner.provider, (this.unreturned.get(owner.provider) ?? 0) + 1);
    try {
      const restore = intercept(owner.instance, this.round.hook, (original, args) => {
        restore();
        return this.call(owner, () => original(...args));
      });
      return restore;
    } catch {
      // A proxy that cannot be changed. Nest still calls its hook, but we cannot name it if it is slow.
      return ignore;
    }
  }

  /** Nest awaits every hook, so this may be async. */
  private async call(owner: HookOwner, call: () => unknown): Promise<void> {
    const { hook } = this.round;
    const { provider } = owner;
    if (isBootHook(hook) && this.app.run.shutdown.abandonsBoot) return new Promise(ignore);
    const cancelWarning = this.warnOfSleep(provider);
    try {
      const result = this.app.run.measure(hook, nameForUser(provider.wrapper) ?? provider, call);
      if (isThenable(result)) await this.follow(owner, result);
    } catch (error) {
      this.shutdown?.losses.set(
        `${hook} ${label(provider)}`,
        `${hook}() of ${label(provider)} threw`,
      );
      throw error;
    } finally {
      cancelWarning();
    }
    const left = (this.unreturned.get(provider) as number) - 1;
    this.unreturned.set(provider, left);
    if (left === 0 && isBootHook(hook)) this.app.gate.hooks.note(hook, provider);
  }

  private async follow(owner: HookOwner, result: PromiseLike<unknown>): Promise<void> {
    const { pending, shutdown } = this;
    if (pending.size === 0) {
      this.batch = new Deferred();
      void wait(this.batch.promise, {
        unref: true,
        onSlow: (waited) => this.report(`Still waiting after ${showDuration(waited)}`),
        onStuck: () =>
          shutdown
            ? shutdown.expire('nothing was left to run')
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

  private report(situation: string): void {
    if (this.pending.size === 0) return;
    const names = summarize(
      Array.from(this.pending, ({ provider }) => label(nameForUser(provider.wrapper) ?? provider)),
    );
    const line = `${situation} for ${this.round.hook}() of ${names}`;
    if (this.shutdown) urgent.warn(line);
    else warnDuringBoot(line);
  }

  /** On plain Nest the port is still open during these hooks, and some apps sleep there on purpose. */
  private warnOfSleep(provider: AppProvider): CancelTimer {
    const { gate, settings } = this.app;
    const { shutdown } = this;
    const { hook } = this.round;
    if (!shutdown || hook === 'onApplicationShutdown' || !gate.hasClosedPort) return ignore;
    if (shutdown.wasDelayed || settings.preStopDelay > 0) return ignore;
    const warn = (): void => {
      if (!gate.hasClosedPort) return;
      // One line says it for all hooks.
      gate.hasClosedPort = false;
      urgent.warn(
        `${hook}() of ${label(provider)} has taken ${showDuration(SLEEP_TIME)}, and the port was closed before it. If it waits for a load balancer, set preStopDelay in its place: the app goes on serving during that delay.`,
      );
    };
    return startTimer(SLEEP_TIME, warn, { unref: true });
  }
}
