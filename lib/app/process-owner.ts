import type { ClosableApp } from './close-apps.js';

/** Where the library has caught an error that it gives to `onError` of `runApplication()`. */
export type ErrorSource = 'bootstrap' | 'crash' | 'stop' | 'hook' | 'background';

/** What `runApplication()` needs to know of an app. */
export interface OwnedApp extends ClosableApp {
  readonly isReady: boolean;
  /** Its port is open, and `listen()` is waiting for the `afterListen` components. */
  readonly isStartingAfterListen: boolean;
  /** A background method that is not restarted has failed. */
  readonly hasCrashed: boolean;
  /** The app has closed, or is closing. */
  readonly isClosing: boolean;
  /** The app's last hook has ended. */
  readonly isClosed: boolean;

  readonly hasFailedBoot: boolean;
  /** The app has booted, and has no `listen()`. So `bootstrap` is running a command by now. */
  readonly isCommand: boolean;
  /** What the app's shutdown has lost, in a few words each. */
  readonly losses: readonly string[];
  /** Whether the app's shutdown has begun, and so has decided whether it has a deadline. */
  readonly hasDeadline: boolean;
  readonly timeLeft: number;
  /** Resolves when the app's `close()` is over, whoever has called it. */
  readonly closed: Promise<void>;
}

/** What an app needs from `runApplication()`. */
export interface ProcessOwner {
  adopt(app: OwnedApp): void;
  /** Takes over the signals of `enableShutdownHooks()`. */
  listenTo(signals: readonly string[]): void;
  shutDown(exitCode: number): void;
  reportError(error: unknown, source: ErrorSource): void;
}

/** A process has one owner at most, which gets every app that is created from then on. */
export const ownership: { owner?: ProcessOwner } = {};
