import { constants } from 'node:os';
import { exitProcess } from '../app/foreign-exit.js';
import { letUrgentLinesLeave } from '../common/logger.js';
import { onceOnProcess } from '../common/process-events.js';
import { Deferred } from '../common/promises.js';
import { tally } from '../common/text.js';
import { startRealTimer } from '../common/timers.js';
import { type Limit, wait } from '../common/wait.js';

/** How long a process gets to end by itself. */
export const LINGER_TIME = 1000;
/** What a reader that has fallen behind gets for the last lines, also past the deadline. */
const FLUSH_TIME = 200;
/** The longest wait for such a reader. */
const LONGEST_FLUSH = 10_000;

/** Resolves to true when nothing keeps the process alive any more, and to false when the limit is reached first. */
export async function awaitIdle(limit: Limit): Promise<boolean> {
  const idle = new Deferred();
  const stopListening = onceOnProcess('beforeExit', idle.resolve);
  // The channel to a parent would keep a cluster's worker alive.
  (process.channel as { unref?(): void } | undefined)?.unref?.();
  return wait(idle.promise, { ...limit, unref: true }).finally(stopListening);
}

/** Exits once the last lines have left the process. */
export async function forceExit(code: number, timeLeft: number): Promise<void> {
  await flush(timeLeft);
  exitProcess(code);
}

/** An orchestrator must not take a boot that was cut short for a success. */
export async function endWithSignal(signal: string, timeLeft: number): Promise<void> {
  await flush(timeLeft);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
  // PID 1 is immune to a signal that it does not handle.
  startRealTimer(50, () => exitProcess(128 + constants.signals[signal as NodeJS.Signals]));
}

async function flush(timeLeft: number): Promise<void> {
  await letUrgentLinesLeave();
  const written = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.write('', resolve)),
  );
  const timeout = Math.max(FLUSH_TIME, Math.min(LONGEST_FLUSH, timeLeft));
  await wait(Promise.all(written), { timeout });
}

const KINDS: [RegExp, string][] = [
  [/^(Timeout|Immediate)$/, 'a timer'],
  [/^TCPServer/, 'a server'],
  [/^(TCP|UDP|Connect|GetAddr)/, 'a socket'],
  [/^Process/, 'a child process'],
  [/^MessagePort/, 'a worker thread'],
  [/^(FS|StatWatcher)/, 'a file'],
];

/** Node lists the standard streams too, though they keep nothing alive. */
export function whatKeepsAlive(): string {
  const kinds = process
    .getActiveResourcesInfo()
    .filter((name) => !/^(TTY|Pipe)Wrap$/.test(name))
    .map((name) => KINDS.find(([pattern]) => pattern.test(name))?.[1] ?? name);
  return tally(kinds) || 'a pipe, a worker thread or a native addon';
}
