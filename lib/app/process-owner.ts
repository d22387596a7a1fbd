import type { ClosableApp } from './close-apps.js';

/** An app, as `runApplication()` sees it. */
export interface OwnedApp extends ClosableApp {
  readonly isReady: boolean;
  /** A background method that is not restarted has failed. */
  readonly hasCrashed: boolean;
  /** The app has closed, or is closing by its own wish. */
  readonly isClosing: boolean;
  readonly hasFailedBoot: boolean;
  /** What its shutdown has lost, in a few words each. */
  readonly losses: readonly string[];
  readonly timeLeft: number;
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
