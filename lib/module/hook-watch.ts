import { ignore, isThenable } from '../common/deferred.js';
import { afterMicrotasks } from '../common/event-loop.js';
import { intercept } from '../common/intercept.js';
import { urgent } from '../common/logger.js';
import { label, showDuration, summarize } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { Hook, HookRound } from '../nest/app-contexts.js';
import { findHookOwners, type HookOwner } from '../nest/hook-owners.js';
import type { Shutdown } from '../run/shutdown.js';
import { type Limit, wait } from '../run/wait.js';

/** Lets Nest call one hook of all providers, and names those that take long. None is given up. */
export async function watchHooks(
  container: AppContainer,
  { hook, callHooks }: HookRound,
  shutdown?: Shutdown,
): Promise<void> {
  const owners = findHookOwners(container, hook);
  if (owners.length === 0) return callHooks();

  const pending = new Set<HookOwner>();
  const report = (situation: string): void => {
    if (pending.size === 0) return;
    const names = Array.from(pending, ({ provider }) => label(provider));
    urgent.warn(`${situation} for ${hook}() of ${summarize(names)}`);
  };
  const limit: Limit = {
    unref: true,
    onSlow: (waited) => report(`Still waiting after ${showDuration(waited)}`),
    onStuck: () =>
      shutdown
        ? shutdown.expire('nothing was left to run')
        : report('Nothing is left to run while Nest waits'),
  };

  const restorers = owners.map((owner) => noteCall(owner, hook, pending));
  const called = callHooks();
  try {
    if (await wait(called, { ...limit, signal: shutdown?.deadline })) return;
    void afterMicrotasks().then(() =>
      report(`${String(shutdown?.deadline.reason)} while Nest waited`),
    );
    await wait(called, limit);
  } finally {
    restorers.reverse().forEach((restore) => restore());
  }
}

/** The instance is as it was again by the time its hook runs. */
function noteCall(owner: HookOwner, hook: Hook, pending: Set<HookOwner>): () => void {
  try {
    const restore = intercept(owner.instance, hook, (original, args) => {
      restore();
      const result = original(...args);
      if (!isThenable(result)) return result;
      pending.add(owner);
      return Promise.resolve(result).finally(() => pending.delete(owner));
    });
    return restore;
  } catch {
    // A proxy that refuses. Its hook is called all the same, only not named.
    return ignore;
  }
}
