import { Logger } from '@nestjs/common';
import { nextTurn, startRealTimer } from './timers.js';

/** The time that a logger which writes in the background, as pino does, gets for an urgent line. */
const WRITING_TIME = 100;
const CONTEXT = 'OrderedLifecycle';

const nestLogger = new Logger(CONTEXT);

let lastUrgentAt = -Infinity;

/** The library's logger. It never throws, whatever the app's logger does. */
export const logger = {
  log: (message: string): void => safely(() => nestLogger.log(message)),
  warn: (message: string): void => safely(() => nestLogger.warn(message)),
  error: (message: string, stack?: string): void =>
    safely(() => (stack ? nestLogger.error(message, stack) : nestLogger.error(message))),
};

/**
 * Logs past Nest's buffer: for a wait that may never end, and for a failure that the process may not
 * outlive. With `bufferLogs`, Nest would keep such a line until a boot that may not come.
 */
export const urgent = {
  warn(message: string): void {
    logger.warn(message);
    flush();
  },
  error(message: string, stack?: string): void {
    logger.error(message, stack);
    flush();
  },
};

/** The private static members of Nest's `Logger`. */
const loggerState = Logger as unknown as {
  isBufferAttached?: boolean;
  staticInstanceRef?: unknown;
  logLevels?: unknown;
};

/**
 * Warns during a boot that may hang before the app has set its logger. It does not flush Nest's buffer,
 * because the app's logger would then miss those lines.
 */
export function warnDuringBoot(message: string): void {
  if (loggerState.isBufferAttached) writeToStderr(message);
  else urgent.warn(message);
}

/**
 * Logs why the process ends. Node prints a crash even if the app has switched its logger off, so we do
 * too.
 */
export function logEnding(level: 'warn' | 'error', message: string, stack?: string): void {
  if (isSilent(level)) writeToStderr(stack ? `${message}\n${stack}` : message);
  else if (level === 'warn') urgent.warn(message);
  else urgent.error(message, stack);
}

export function isSilent(level: 'warn' | 'error'): boolean {
  return (
    !loggerState.staticInstanceRef ||
    (Boolean(loggerState.logLevels) && !Logger.isLevelEnabled(level))
  );
}

function writeToStderr(text: string): void {
  safely(() => process.stderr.write(`[${CONTEXT}] ${text}\n`));
}

/**
 * Waits briefly for a logger that writes in the background, because a signal ends the process without
 * flushing it.
 */
export async function letUrgentLinesLeave(): Promise<void> {
  const left = Math.min(lastUrgentAt + WRITING_TIME - performance.now(), WRITING_TIME);
  if (left > 0) await new Promise<void>((resolve) => startRealTimer(left, resolve));
}

let guards = 0;

/**
 * Once the reader of a pipe has gone, each write raises an uncaught error. This ignores such errors
 * until the result is called, and for one more turn, since they come after the write.
 */
export function guardOutput(): () => void {
  const streams = [process.stdout, process.stderr];
  if (guards++ === 0) streams.forEach((stream) => stream.on('error', ignoreWriteError));
  return () =>
    void nextTurn().then(() => {
      if (--guards === 0) streams.forEach((stream) => stream.off('error', ignoreWriteError));
    });
}

function ignoreWriteError(): void {}

function flush(): void {
  safely(() => Logger.flush());
  lastUrgentAt = performance.now();
}

function safely(write: () => void): void {
  try {
    write();
  } catch {
    // The output is broken, so the line cannot be written anywhere.
  }
}
