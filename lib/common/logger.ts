import { Logger } from '@nestjs/common';
import { startRealTimer } from './event-loop.js';

/** What a logger that writes in the background, as pino does, gets for an urgent line. */
const WRITING_TIME = 100;

export const logger: Logger = new Logger('OrderedLifecycle');

let lastUrgentAt = -Infinity;

/**
 * For a wait that may never end, and for a failure that the process may not outlive. With
 * `bufferLogs`, Nest would keep such a line until a boot that may not come.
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

/** For a process that a signal is about to end, which gives no logger a last word. */
export async function letUrgentLinesLeave(): Promise<void> {
  const left = Math.min(lastUrgentAt + WRITING_TIME - performance.now(), WRITING_TIME);
  if (left > 0) await new Promise<void>((resolve) => startRealTimer(left, resolve));
}

function flush(): void {
  Logger.flush();
  lastUrgentAt = performance.now();
}
