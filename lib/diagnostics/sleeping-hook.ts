import type { App, AppObserver } from '../app/app.js';
import type { CallWatch } from '../common/call-watch.js';
import { urgent } from '../common/logger.js';
import { label, showDuration } from '../common/text.js';
import { startTimer } from '../common/timers.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Hook } from '../nest/hooks.js';

/** A hook that takes this long behind a closed port may be a sleep for a load balancer. */
const SLEEP_TIME = 2000;

/** On plain Nest the port is still open during the first two shutdown hooks, and some apps sleep there on purpose. */
export class SleepingHookWarning implements AppObserver {
  /** One warning is enough for all hooks. */
  private hasWarned = false;

  constructor(private readonly app: App) {}

  onHookCall(hook: Hook, provider: AppProvider): CallWatch | undefined {
    if (hook !== 'onModuleDestroy' && hook !== 'beforeApplicationShutdown') return undefined;
    const { gate, shutdown, state } = this.app;
    if (!gate.hasClosedPort || shutdown.delayFor(state.processSignal).duration > 0) {
      return undefined;
    }
    return { onEnd: startTimer(SLEEP_TIME, () => this.warn(hook, provider), { unref: true }) };
  }

  private warn(hook: Hook, provider: AppProvider): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    urgent.warn(
      `${hook}() of ${label(provider)} has taken ${showDuration(SLEEP_TIME)}, and the port was closed before it. If it waits for a load balancer, set preStopDelay in its place: the app goes on serving during that delay.`,
    );
  }
}
