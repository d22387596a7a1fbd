import { Logger } from '@nestjs/common';

export const logger: Logger = new Logger('OrderedLifecycle');

/** For a wait that may never end, and for a failure that the process may not outlive. */
export const urgent: Pick<Logger, 'warn' | 'error'> = logger;
