import type { App } from '../../app/app.js';
import { stackOfListener } from '../../app/listener-places.js';
import { ProcessSignal } from '../../app/process-signals.js';
import { logger } from '../../common/logger.js';
import { append } from '../../common/multimap.js';
import { printable } from '../../common/text.js';

/** In the source of the listener of `signal-exit` 3 and 4, which only observes. */
const SIGNAL_EXIT = /__signal_exit_emitter__|listeners\.length === emitter\.count/;
/** The stack frames of Node's own `on()` and `once()`. */
const NODE_FRAME = /\bnode:|^\s*at (process|EventEmitter)\./;

type Listener = (...args: never[]) => unknown;

/** Lists who else reacts to the app's signals. Such a listener may end the process in the middle of the shutdown. */
export class SignalListeners {
  private readonly signals = new Set(['SIGTERM', 'SIGINT']);
  private readonly ofNest = new WeakSet<Listener>();

  constructor(private readonly app: App) {}

  /** `listen` adds the listeners of `enableShutdownHooks()`. */
  noteListenersOfNest(signals: readonly string[], listen: () => void): void {
    const before = new Set(signals.flatMap(listenersOf));
    listen();
    signals.forEach((signal) => this.signals.add(signal));
    for (const each of signals.flatMap(listenersOf)) if (!before.has(each)) this.ofNest.add(each);
  }

  log(): void {
    const { listeners: ofOwner = new Map<string, Listener>() } = (this.app.state.owner ?? {}) as {
      listeners?: Map<string, Listener>;
    };
    const signals = new Set([...this.signals, ...ofOwner.keys()]);
    const byPlace = new Map<string, string[]>();
    for (const signal of [...signals].filter((name) => name.startsWith('SIG'))) {
      const isOther = (listener: Listener): boolean =>
        listener !== ofOwner.get(signal) &&
        !ProcessSignal.of(signal).isOwnListener(listener) &&
        !this.ofNest.has(listener) &&
        !SIGNAL_EXIT.test(String(listener));
      for (const each of listenersOf(signal).filter(isOther)) {
        append(byPlace, placeOf(each), signal);
      }
    }
    if (byPlace.size === 0) return;
    const lines = Array.from(byPlace, ([place, names]) => `  ${names.join(', ')}: ${place}`);
    logger.log(
      [
        "Audit: other code listens for the app's signals. If it ends the process, the shutdown is cut short.",
        ...lines.map(printable),
      ].join('\n'),
    );
  }
}

function listenersOf(signal: string): Listener[] {
  return process.listeners(signal as NodeJS.Signals);
}

function placeOf(listener: Listener): string {
  const frames = stackOfListener(listener)?.split('\n').slice(1);
  const frame = frames?.find((line) => !NODE_FRAME.test(line));
  const name = listener.name ? `the function ${listener.name}` : 'a function without a name';
  return frame ? `added ${frame.trim()}` : `${name}, added before the audit began`;
}
