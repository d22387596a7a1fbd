import { EventEmitter } from 'node:events';
import { constants } from 'node:os';
import { intercept } from '../common/intercept.js';
import { letUrgentLinesLeave } from '../common/logger.js';
import { listenOnProcess } from '../common/process-events.js';
import { startRealTimer } from '../common/timers.js';
import { type ClosableApp, closeApps } from './close-apps.js';
import { exitProcess } from './foreign-exit.js';

/** How long the listener of `signal-exit` gets to end the process, once the signal is raised again. */
const RAISE_TIME = 1000;

/** An app that wants to hear of a signal. */
export interface SignalSubscriber {
  /** Called before the other listeners of the process, which then react as they would have. */
  note(signal: string): void;
  /** Set while the app wants to be shut down if nobody else listens. */
  readonly appToClose: ClosableApp | undefined;
}

/**
 * The library's one listener for one signal, whatever the number of apps. If anybody else listens, it
 * only takes note. If nobody does, it shuts the open apps down, and then ends the process by the signal.
 */
export class ProcessSignal {
  private static readonly bySignal = new Map<string, ProcessSignal>();
  /** Set once the library has taken a signal over. Further signals then wait for that shutdown. */
  private static isEnding = false;
  private readonly subscribers = new Set<SignalSubscriber>();
  private stopListening?: () => void;
  private isHidden = false;

  private constructor(private readonly signal: string) {}

  static of(signal: string): ProcessSignal {
    const known = this.bySignal.get(signal) ?? new ProcessSignal(signal);
    this.bySignal.set(signal, known);
    return known;
  }

  /** How many listeners may react to the signal. That of `signal-exit` only observes, so it does not count. */
  get otherListeners(): number {
    const own = this.stopListening && !this.isHidden ? 1 : 0;
    return process.listenerCount(this.signal) - own - countSignalExitListeners();
  }

  isOwnListener(listener: unknown): boolean {
    return listener === this.hear;
  }

  subscribe(subscriber: SignalSubscriber): void {
    this.subscribers.add(subscriber);
    this.listen();
  }

  unsubscribe(subscriber: SignalSubscriber): void {
    this.subscribers.delete(subscriber);
    if (this.subscribers.size === 0 && !ProcessSignal.isEnding) this.leave();
  }

  private listen(isHidden = false): void {
    if (this.stopListening || this.subscribers.size === 0) return;
    const stops = [
      listenOnProcess(this.signal, this.hear),
      listenOnProcess('newListener', (event) => event === this.signal && this.stayFirst()),
    ];
    if (isHidden) stops.push(...this.hide());
    this.isHidden = isHidden;
    this.stopListening = (): void => stops.reverse().forEach((stop) => stop());
  }

  private leave(): void {
    this.stopListening?.();
    this.stopListening = undefined;
  }

  /** A listener ahead of ours could remove itself before we have counted it. */
  private stayFirst(): void {
    void Promise.resolve().then(() => {
      const [first] = EventEmitter.prototype.listeners.call(process, this.signal);
      if (first !== this.hear) this.listenAnew(this.isHidden);
    });
  }

  private listenAnew(isHidden: boolean): void {
    if (!this.stopListening) return;
    this.leave();
    this.listen(isHidden);
  }

  /**
   * After a signal, some listeners clean up, and then exit only if no other listener is left. Prisma's
   * does so. From then on, `listenerCount()` and `listeners()` therefore leave out our listener.
   * Returns the functions that undo this.
   */
  private hide(): (() => void)[] {
    const { signal, hear } = this;
    const emitter: NodeJS.EventEmitter = process;
    // The ProcessSignal of the other signal may have wrapped these wrappers, which then cannot be removed.
    // The flag switches them off.
    let isOn = true;
    const restoreCount = intercept(emitter, 'listenerCount', (count, args) =>
      isOn && args[0] === signal && args[1] === undefined ? count(...args) - 1 : count(...args),
    );
    const restoreList = intercept(emitter, 'listeners', (list, args) =>
      list(...args).filter((each) => !isOn || each !== hear),
    );
    // Node stops handling a signal when its count falls to 0.
    const onRemoval = (event: unknown): void => {
      if (event === signal) {
        void Promise.resolve().then(() => this.isHidden && this.listenAnew(true));
      }
    };
    return [
      listenOnProcess('removeListener', onRemoval),
      restoreList,
      restoreCount,
      (): void => void (isOn = false),
    ];
  }

  private readonly hear = (): void => {
    const { signal } = this;
    const subscribers = [...this.subscribers];
    const isAlone = this.otherListeners <= 0;
    const apps = isAlone ? subscribers.flatMap(({ appToClose }) => appToClose ?? []) : [];
    // `signal-exit` ends the process unless it sees our listener.
    if (isAlone && this.isHidden) this.listenAnew(false);
    if (apps.length > 0 && !ProcessSignal.isEnding) return void this.closeAndEnd(apps);
    subscribers.forEach((subscriber) => subscriber.note(signal));
    if (isAlone && ProcessSignal.isEnding) return;

    // Some listeners count the listeners, so ours is off the list while they run.
    this.leave();
    // Any listener turns off Node's default of ending the process, so without one the signal is raised again.
    if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
    else void Promise.resolve().then(() => this.listen(true));
  };

  private async closeAndEnd(apps: readonly ClosableApp[]): Promise<void> {
    const { signal } = this;
    ProcessSignal.isEnding = true;
    apps.forEach((app) => app.beginShutdown({ cause: 'signal', signal }));
    await closeApps(apps);
    await letUrgentLinesLeave();
    ProcessSignal.isEnding = false;
    this.leave();
    // PID 1 is immune to a signal that it does not handle.
    const exit = (): never => exitProcess(128 + constants.signals[signal as NodeJS.Signals]);
    if (process.pid === 1) exit();
    startRealTimer(RAISE_TIME, exit);
    process.kill(process.pid, signal);
  }
}

/** Each loaded copy of the package has one listener for each signal. Versions 3 and 4 keep a count of their own. */
function countSignalExitListeners(): number {
  const emitters = [
    Reflect.get(process, '__signal_exit_emitter__'),
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
  ] as ({ count?: number } | undefined)[];
  return emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}
