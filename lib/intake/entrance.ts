import type { AppProvider } from '../nest/app-provider.js';

/** How long a drain may take. */
export interface DrainLimit {
  /** Aborts when the time is up. What is left then has to be given up at once. */
  readonly signal: AbortSignal;
  readonly timeout: number;
}

/** One way in which work reaches an app. */
export interface Entrance {
  readonly name: string;
  /** The phase in which it drains. */
  readonly phase: number;
  /** The classes of its handlers. What they depend on stays up until it has drained. */
  readonly providers?: ReadonlySet<AppProvider>;
  /** Whether there is anything to drain. */
  readonly isOpen: boolean;
  /**
   * The shutdown has begun: goes on serving, and asks clients to move on. Returns whether a load
   * balancer may be sending work this way, which is what `preStopDelay` waits for.
   */
  shed?(): boolean;
  /** Takes no new work, and resolves when all that was begun is done and answered. */
  drain(limit: DrainLimit): Promise<void>;
}
