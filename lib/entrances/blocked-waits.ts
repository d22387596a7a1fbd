import { append } from '../common/multimap.js';

/** A component that the boot starts, or a hook that Nest calls, before a handler may run. */
export interface Prerequisite {
  readonly name: string;
  readonly isUp: boolean;
  /** Set if it can only come up through the progress of this component or provider. */
  readonly comesUpWith?: object;
}

/**
 * Sorts waits by the prerequisite that blocks each. Each start and each boot hook ends few of the waits,
 * and looking at all of them every time would make the boot quadratic.
 */
export class BlockedWaits<Wait> {
  private readonly byProgress = new Map<object, Wait[]>();
  /** These may come up at any time, as a component with an `isRunning()` of its own does. */
  private readonly polled = new Map<Prerequisite | undefined, Wait[]>();

  /** A wait without a known blocker is returned by every `take()`. */
  add(wait: Wait, blocker: Prerequisite | undefined): void {
    if (blocker?.comesUpWith && !blocker.isUp) append(this.byProgress, blocker.comesUpWith, wait);
    else append(this.polled, blocker, wait);
  }

  /** Removes and returns the waits that may be over, now that this component or provider has made progress. */
  take(progressed: object): Wait[] {
    const lists = [this.byProgress.get(progressed) ?? []];
    this.byProgress.delete(progressed);
    for (const [blocker, waits] of this.polled) {
      if (blocker?.isUp === false) continue;
      this.polled.delete(blocker);
      lists.push(waits);
    }
    return lists.flat();
  }

  clear(): void {
    this.byProgress.clear();
    this.polled.clear();
  }
}
