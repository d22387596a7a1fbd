import { isThenable } from '../common/deferred.js';
import { intercept } from '../common/intercept.js';
import { urgent } from '../common/logger.js';
import { onceOnProcess } from '../common/process-events.js';
import { label, showDuration, summarize } from '../common/text.js';
import { reportProgress } from '../common/timer.js';
import { afterMicrotasks } from '../common/waiting.js';
import type { HookRound } from '../nest/app-contexts.js';
import type { HookOwner, HookOwners } from '../nest/hook-owners.js';
import type { Deadline } from '../runner/deadline.js';

/** Lets Nest call one hook of all providers, and names those that take long. None is given up. */
export async function watchHooks(
  hookOwners: HookOwners,
  { hook, callHooks }: HookRound,
  deadline?: Deadline,
): Promise<void> {
  const owners = hookOwners.of(hook);
  if (owners.length === 0) return callHooks();

  const pending = new Set<HookOwner>();
  const report = (situation: string): void => {
    if (pending.size === 0) return;
    const names = Array.from(pending, (owner) => label(hookOwners.describe(owner)));
    urgent.warn(`${situation} for ${hook}() of ${summarize(names)}`);
  };
  const onDeadline = (): void =>
    void afterMicrotasks().then(() =>
      report(`${String(deadline?.signal.reason)} while Nest waited`),
    );
  // With an empty event loop the hook can never return, and the process is about to end.
  const onStuck = (): void =>
    deadline
      ? deadline.expire('nothing was left to run')
      : report('Nothing is left to run while Nest waits');

  if (deadline?.signal.aborted) onDeadline();
  deadline?.signal.addEventListener('abort', onDeadline);
  const cleanups = [
    ...owners.map((owner) => noteCall(owner, hook, pending)),
    reportProgress((time) => report(`Still waiting after ${showDuration(time)}`), { unref: true }),
    onceOnProcess('beforeExit', onStuck),
    () => deadline?.signal.removeEventListener('abort', onDeadline),
  ];
  try {
    await callHooks();
  } finally {
    cleanups.reverse().forEach((cleanUp) => cleanUp());
  }
}

/** The instance is as it was again by the time its hook runs. */
function noteCall(owner: HookOwner, hook: HookRound['hook'], pending: Set<HookOwner>): () => void {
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
    return () => {};
  }
}
