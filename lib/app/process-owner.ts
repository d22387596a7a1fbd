import type { ClosableApp } from './close-apps.js';

/** Where the library has caught an error that it gives to `onError` of `runApplication()`. */
export type ErrorSource = 'bootstrap' | 'crash' | 'stop' | 'hook' | 'background';

/** An app, as `runApplication()` sees it. */
export interface OwnedApp extends ClosableApp {
  readonly isReady: boolean;
  /** A background method that is not restarted has failed. */
  readonly hasCrashed: boolean;
  /** The app has closed, or is closing. */
  readonly isClosing: boolean;
  readonly hasFailedBoot: boolean;
  /** It has booted, and cannot listen. So `bootstrap` is running a command by now. */
  readonly isCommand: boolean;
  /** What its shutdown has lost, in a few words each. */
  readonly losses: readonly string[];
  /** Whether its shutdown has begun, and so has decided on its deadline. That may be none. */
  readonly hasDeadline: boolean;
  readonly timeLeft: number;
  /** Resolves when someone's `close()` of it is over. */
  readonly closed: Promise<void>;
}

/** `runApplication()`, as an app sees it. */
export interface ProcessOwner {
  adopt(app: OwnedApp): void;
  /** Takes over the signals of `enableShutdownHooks()`. */
  listenTo(signals: readonly string[]): void;
  shutDown(exitCode: number): void;
  reportError(error: unknown, source: ErrorSource): void;
}

/** A process has one owner at most, which gets every app that is created from then on. */
export const ownership: { owner?: ProcessOwner } = {};
