import { nextTurn } from '../../common/timers.js';
import { wait } from '../../common/wait.js';
import type { Driver, DriverContext } from './transport.js';

/** `close()` is the only way to take no more, and may cut off replies. So what has begun goes first. */
export function customDriver(_: unknown, context: DriverContext): Driver {
  return {
    async drain({ signal }): Promise<void> {
      await context.runs.finishBegun(signal);
      await nextTurn();
      await wait(context.close(), { signal });
      await context.runs.finish(signal);
    },
  };
}
