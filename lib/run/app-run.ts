import { setMaxListeners } from 'node:events';
import type { Named } from '../common/text.js';
import { ownership, type ProcessOwner } from './process-owner.js';
import type { Recording, SpanKind } from './recording.js';
import { Shutdown } from './shutdown.js';

/** A shutdown can begin in any stage. The stage is `closed` once all has been stopped. */
export type Stage = 'created' | 'booting' | 'serving' | 'failed' | 'closed';

/** Whether an app is booting, serving or closing, for which signal and by when. Nothing else keeps a copy. */
export class AppRun {
  /** The first signal to end that the process has received. */
  signal?: string;
  /** Set while the timeline is on. */
  recording?: Recording;
  /** Set if `runApplication()` ends the process with this app. */
  readonly owner?: ProcessOwner = ownership.owner;
  /** What `ApplicationLifetime#shutdown()` does without an owner. */
  closeApp?: () => void;
  private currentStage: Stage = 'created';
  private nextShutdown = new Shutdown();
  private stop = createStopping();
  private readonly listeners: (() => void)[] = [];

  get stage(): Stage {
    return this.currentStage;
  }

  /**
   * The current shutdown, or the next one if none has begun. A wait that began earlier can thus
   * share its deadline.
   */
  get shutdown(): Shutdown {
    return this.nextShutdown;
  }

  /** Nothing may start. */
  get isClosing(): boolean {
    return this.shutdown.hasBegun;
  }

  /** Aborts when the app takes no more work: after `preStopDelay`, or when its boot has failed. */
  get stopping(): AbortSignal {
    return this.stop.signal;
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  enter(stage: Stage): void {
    this.currentStage = stage;
    this.notify();
  }

  announceStop(): void {
    this.stop.abort();
    this.notify();
  }

  /** Components are about to start, perhaps after a shutdown that has not ended the app. */
  reopen(): void {
    if (this.stopping.aborted) this.stop = createStopping();
  }

  /** After an `onClose()` of the processor alone, or when one testing module backs a further app. */
  leaveShutdown(): void {
    this.shutdown.stopClock();
    this.nextShutdown = new Shutdown();
  }

  /** Makes the call, and a span of it if the timeline is on. */
  measure<T>(
    kind: SpanKind,
    { name, module }: Named,
    call: () => T,
    endOf?: (result: T) => unknown,
  ): T {
    return this.recording ? this.recording.measure({ kind, name, module }, call, endOf) : call();
  }

  private notify(): void {
    this.listeners.forEach((listener) => listener());
  }
}

function createStopping(): AbortController {
  const controller = new AbortController();
  setMaxListeners(Infinity, controller.signal);
  return controller;
}
