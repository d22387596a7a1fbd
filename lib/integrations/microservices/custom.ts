import { nextTurn, untilAborted } from '../../common/waiting.js';
import type { Driver, DriverContext } from './transport.js';

/** `close()` is the only way to take no more, and may cut off replies. So what has begun goes first. */
export function customDriver(_: unknown, context: DriverContext): Driver {
  return {
    async drain({ signal }): Promise<void> {
      await context.work.finishBegun(signal);
      await nextTurn();
      await untilAborted(context.close(), signal);
      await context.work.finish(signal);
    },
  };
}
