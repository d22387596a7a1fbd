import { intercept } from '../common/intercept.js';
import type { DrainLimit } from '../intake/entrance.js';
import { HandlerEntrance } from '../intake/handler-entrance.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Phases } from '../plan/phases.js';
import type { AdapterContext, CreateAdapter } from './adapter.js';
import { type Handler, handlerName, providersOf } from './handlers.js';

const ADDERS = ['addCron', 'addInterval', 'addTimeout'] as const;

interface ScheduleExplorer {
  readonly schedulerOrchestrator: Record<
    (typeof ADDERS)[number],
    (tick: Handler, options?: { disabled?: boolean }, name?: string) => void
  >;
  lookupSchedulers(instance: object, key: string): void;
}

class ScheduledJobs extends HandlerEntrance {
  /** Ticks that come too early become one run. A job that repeats skips those of a skipped phase. */
  guard(name: string, providers: AppProvider[], tick: Handler, repeats: boolean): Handler {
    const { admissions } = this.intake;
    const admission = admissions.of(this, providers);
    let isHeld = false;
    providers.forEach((provider) => this.providers.add(provider));
    this.intake.add(this);

    return async (...args) => {
      if (!admission.isOpen) {
        if (isHeld || (repeats && admissions.isSkipped(this))) return;
        isHeld = true;
        const isAdmitted = await admission.wait();
        isHeld = false;
        if (!isAdmitted) return;
      }
      if (!this.isClosed) await this.work.run(name, () => tick(...args));
    };
  }

  protected async finishWork({ signal }: DrainLimit): Promise<void> {
    this.takeNoMore();
    await this.work.finishBegun(signal);
  }
}

export const createAdapter: CreateAdapter = (explorers, app) => ({
  beforeHooks(): void {
    const jobs = new ScheduledJobs('Scheduled jobs', Phases.WORKERS, app.intake);
    for (const { instance } of explorers) {
      const explorer = instance as ScheduleExplorer;
      if (!app.has(explorer, 'lookupSchedulers', 'schedulerOrchestrator')) return;
      if (app.has(explorer.schedulerOrchestrator, ...ADDERS)) guardJobs(explorer, jobs, app);
    }
  },
});

function guardJobs(explorer: ScheduleExplorer, jobs: ScheduledJobs, app: AdapterContext): void {
  let method: [instance: object, key: string] | undefined;
  intercept(explorer, 'lookupSchedulers', (lookUp, args) => {
    method = args;
    lookUp(...args);
    method = undefined;
  });

  for (const adder of ADDERS) {
    intercept(explorer.schedulerOrchestrator, adder, (add, [tick, options, ...rest]) => {
      if (!method) return add(tick, options, ...rest);
      const name = handlerName(...method);
      // The app starts and stops a disabled job itself, so its runs are only waited for.
      const guarded: Handler = options?.disabled
        ? (...args): unknown => app.intake.workInFlight.run(name, () => tick(...args))
        : jobs.guard(name, providersOf(app.container, method[0]), tick, adder !== 'addTimeout');
      add(guarded, options, ...rest);
    });
  }
}
