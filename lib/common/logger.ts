import { Logger } from '@nestjs/common';

export const logger: Logger = new Logger('OrderedLifecycle');

/**
 * For a wait that may never end, and for a failure that the process may not outlive. With
 * `bufferLogs`, Nest would keep such a line until a boot that may not come.
 */
export const urgent = {
  warn(message: string): void {
    logger.warn(message);
    Logger.flush();
  },
  error(message: string, stack?: string): void {
    logger.error(message, stack);
    Logger.flush();
  },
};
