import { intercept } from '../common/intercept.js';
import { logger } from '../common/logger.js';
import { isInWorkerThread } from '../common/process-events.js';
import { cancelRealTimer, startRealTimer } from '../common/timers.js';
import type { ServingContext } from '../nest/app-contexts.js';
import type { NestModule } from '../nest/nest-internals.js';

/** An app may also enable the hooks, or add its own listeners, right after `listen()`. */
const PATIENCE = 500;
const TEST_RUNNER_VARIABLES = ['JEST_WORKER_ID', 'VITEST', 'NODE_TEST_CONTEXT'];

/** Warns, once, if an app serves and a signal would end it without any shutdown. */
export class ShutdownHooksCheck {
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly modules: () => readonly NestModule[],
    private readonly isCovered: () => boolean,
  ) {}

  watch(context: ServingContext): void {
    if (this.isTest) return;
    intercept(context, 'listen', async (listen, args) => {
      const result = await listen(...args);
      this.timer ??= startRealTimer(PATIENCE, () => void this.check()).unref();
      return result;
    });
  }

  /** The timer would keep a closed app in memory. */
  cancel(): void {
    if (this.timer) cancelRealTimer(this.timer);
  }

  private get isTest(): boolean {
    const { env } = process;
    if (env.NODE_ENV === 'test' || TEST_RUNNER_VARIABLES.some((name) => env[name])) return true;
    return this.modules().some(({ metatype }) => metatype.name === 'RootTestModule');
  }

  private async check(): Promise<void> {
    if (this.isCovered() || (await isInWorkerThread())) return;
    logger.warn(
      'Nothing handles SIGTERM, so a deploy would end this app at once, with no drain and no stop. Call app.enableShutdownHooks() before listen(), or start the app with runApplication().',
    );
  }
}
