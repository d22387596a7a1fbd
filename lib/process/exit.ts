import { constants } from 'node:os';
import { letUrgentLinesLeave, logEnding } from '../common/logger.js';
import { tally } from '../common/text.js';
import { startRealTimer } from '../common/timers.js';
import { wait } from '../common/wait.js';

/** How long a process gets to end by itself. */
const LINGER_TIME = 1000;
/** What a reader that has fallen behind gets for the last lines, also past the deadline. */
const FLUSH_TIME = 200;

export interface Exit {
  readonly code: number;
  /** The last line, unless all went well. */
  readonly why?: string;
  /** Until the deadline. */
  readonly timeLeft: number;
}

/** Lets the process end by itself, so that all output is flushed. It exits only if something keeps it alive. */
export function endWithCode({ code, why, timeLeft }: Exit): void {
  const sayWhy = (): void => void (why && logEnding('error', why));
  process.exitCode = code;
  // The channel to a parent would keep a cluster's worker alive.
  (process.channel as { unref?(): void } | undefined)?.unref?.();
  sayWhy();
  if (timeLeft === 0) return void flush(0).then(() => process.exit(code));

  const linger = Math.min(LINGER_TIME, timeLeft + FLUSH_TIME);
  startRealTimer(linger, () => {
    logEnding(
      'warn',
      `The shutdown is over, but the process is still kept alive by ${whatKeepsAlive()}. Exiting. To end sooner, close that in a stop() or a hook.`,
    );
    sayWhy();
    void flush(timeLeft - linger).then(() => process.exit(code));
  }).unref();
}

/** An orchestrator must not take a boot that was cut short for a success. */
export async function endWithSignal(signal: string, timeLeft: number): Promise<void> {
  await flush(timeLeft);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
  // PID 1 is immune to a signal that it does not handle.
  startRealTimer(50, () => process.exit(128 + constants.signals[signal as NodeJS.Signals]));
}

async function flush(timeLeft: number): Promise<void> {
  await letUrgentLinesLeave();
  const written = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.write('', resolve)),
  );
  await wait(Promise.all(written), { timeout: Math.max(FLUSH_TIME, timeLeft) });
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
function whatKeepsAlive(): string {
  const resources = process.getActiveResourcesInfo?.() ?? [];
  const kinds = resources
    .filter((name) => !/^(TTY|Pipe)Wrap$/.test(name))
    .map((name) => KINDS.find(([pattern]) => pattern.test(name))?.[1] ?? name);
  return tally(kinds) || 'a pipe, a worker thread or a native addon';
}
