import type { ShutdownRequest } from './app-state.js';

/** An app, as `runApplication()` sees it. */
export interface OwnedApp {
  readonly isReady: boolean;
  /** A background method that is not restarted has failed. */
  readonly hasCrashed: boolean;
  /** The app has closed, or is closing by its own wish. */
  readonly isClosing: boolean;
  readonly hasFailedBoot: boolean;
  /** What its shutdown has lost, in a few words each. */
  readonly losses: readonly string[];
  readonly timeLeft: number;
  /** The first moment of its shutdown: its boot is abandoned, readiness goes down, and its deadline runs. */
  beginShutdown(request: ShutdownRequest): void;
  /** Runs the shutdown with Nest's hooks. It never rejects, and resolves soon after the deadline at the latest. */
  close(): Promise<void>;
}

/** `runApplication()`, as an app sees it. */
export interface ProcessOwner {
  adopt(app: OwnedApp): void;
  /** Takes over the signals of `enableShutdownHooks()`. */
  listenTo(signals: readonly string[]): void;
  shutDown(exitCode: number): void;
}

/** A process has one owner at most, which gets every app that is created from then on. */
export const ownership: { owner?: ProcessOwner } = {};
