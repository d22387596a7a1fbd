import { intercept } from '../common/intercept.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { AppProvider } from '../nest/app-provider.js';
import { Phases } from '../run/phases.js';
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

class ScheduledJobs implements Source {
  readonly name = 'Scheduled jobs';
  readonly phase = Phases.WORKERS;
  isUsed = false;
  private readonly entrance: Entrance;

  constructor(gate: Gate) {
    this.entrance = gate.add(this);
  }

  /** Ticks that come too early become one run. A job that repeats skips those of a skipped phase. */
  guard(name: string, providers: AppProvider[], tick: Handler, repeats: boolean): Handler {
    const { entrance } = this;
    const admission = entrance.admit(providers);
    let isHeld = false;
    this.isUsed = true;

    return async (...args) => {
      if (!admission.isOpen) {
        if (isHeld || (repeats && entrance.isSkipped)) return;
        isHeld = true;
        const isAdmitted = await admission.wait();
        isHeld = false;
        if (!isAdmitted) return;
      }
      if (!entrance.isClosed) await entrance.runs.count(name, () => tick(...args));
    };
  }

  async drain({ signal }: DrainLimit): Promise<void> {
    this.entrance.close();
    await this.entrance.runs.finishBegun(signal);
  }
}

export const createAdapter: CreateAdapter = (explorers, app) => ({
  beforeHooks(): void {
    const jobs = new ScheduledJobs(app.gate);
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
        ? (...args): unknown => app.gate.workInFlight.count(name, () => tick(...args))
        : jobs.guard(name, providersOf(app.container, method[0]), tick, adder !== 'addTimeout');
      add(guarded, options, ...rest);
    });
  }
}
