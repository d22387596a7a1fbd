import { type Handler, intercept } from '../common/intercept.js';
import { Phases } from '../common/phases.js';
import type { DrainLimit, Entrance, Source } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { AppProvider } from '../nest/app-provider.js';
import { handlerName, providersOf } from './handlers.js';
import type { Attach, IntegrationContext } from './integration.js';

const ADDERS = ['addCron', 'addInterval', 'addTimeout'] as const;

interface Registry {
  getCronJobs(): Map<string, { stop(): unknown }>;
  getIntervals(): string[];
  getTimeouts(): string[];
  getInterval(name: string): NodeJS.Timeout;
  getTimeout(name: string): NodeJS.Timeout;
}

type Adder = (tick: Handler, options?: { disabled?: boolean }, name?: string) => void;
type Decorated = Record<string, { readonly target: Handler } | undefined>;

type Orchestrator = Record<(typeof ADDERS)[number], Adder> &
  Record<'cronJobs' | 'intervals' | 'timeouts', Decorated> & {
    readonly schedulerRegistry: Registry;
  };

interface ScheduleExplorer {
  readonly schedulerOrchestrator: Orchestrator;
  lookupSchedulers(instance: object, key: string): void;
}

class ScheduledJobs implements Source {
  readonly name = 'Scheduled jobs';
  readonly phase = Phases.WORKERS;
  readonly holdsInPause = true;
  private readonly entrance: Entrance;
  private readonly guarded = new Set<Handler | undefined>();
  private readonly orchestrators: Orchestrator[] = [];

  constructor(private readonly gate: Gate) {
    this.entrance = gate.add(this);
  }

  get isUsed(): boolean {
    return this.guarded.size > 0 || this.appsOwnJobs.length > 0;
  }

  /** A function that stops each job which the app runs itself. The job stays listed, for the app to delete. */
  private get appsOwnJobs(): (() => unknown)[] {
    return this.orchestrators.flatMap(
      ({ schedulerRegistry: registry, cronJobs, intervals, timeouts }) => {
        const isOwnIn =
          (decorated: Decorated) =>
          (name: string): boolean =>
            !this.guarded.has(decorated[name]?.target);
        return [
          ...[...registry.getCronJobs().keys()]
            .filter(isOwnIn(cronJobs))
            .map((name) => () => registry.getCronJobs().get(name)?.stop()),
          ...registry
            .getIntervals()
            .filter(isOwnIn(intervals))
            .map((name) => () => clearInterval(registry.getInterval(name))),
          ...registry
            .getTimeouts()
            .filter(isOwnIn(timeouts))
            .map((name) => () => clearTimeout(registry.getTimeout(name))),
        ];
      },
    );
  }

  watchRegistry(orchestrator: Orchestrator): void {
    this.orchestrators.push(orchestrator);
    const registry = orchestrator.schedulerRegistry as unknown as Record<string, Handler>;
    for (const adder of ['addCronJob', 'addInterval', 'addTimeout']) {
      intercept(registry, adder, (add, args) => {
        // An app usually starts a job right after it has added it.
        if (this.entrance.isClosed) void Promise.resolve().then(() => this.stopAppsOwnJobs());
        return add(...args);
      });
    }
  }

  /**
   * Ticks that come too early become one run. A job that repeats skips the ticks of a pause or of a
   * skipped phase, and a `@Timeout()` is kept for later.
   */
  guard(name: string, providers: AppProvider[], tick: Handler, repeats: boolean): Handler {
    const { entrance } = this;
    const admission = entrance.admit(providers);
    const run = entrance.jobRunner(entrance.handler(name, providers));
    let isHeld = false;

    const guarded: Handler = async (...args) => {
      if (!admission.isOpen) {
        if (isHeld || (repeats && (entrance.isSkipped || admission.isPaused))) return;
        isHeld = true;
        const isAdmitted = await admission.wait();
        isHeld = false;
        if (!isAdmitted) return;
      }
      // A stream that never ends holds the drain until shortly before Docker's SIGKILL, which would cut a new run.
      const isTooLate = entrance.isClosed || (repeats && this.gate.http.hasOnlyStreams);
      if (!isTooLate) await run(() => tick(...args));
    };
    this.guarded.add(guarded);
    return guarded;
  }

  /** The app starts and stops a disabled job itself. So only a pause holds it, and its runs are waited for. */
  guardDisabled(name: string, providers: AppProvider[], tick: Handler): Handler {
    const { entrance } = this;
    const { admissions, workInFlight } = this.gate;
    const admission = admissions.of(this, providers);
    const handler = entrance.unorderedHandler(name, providers);
    const run = entrance.jobRunner(handler);
    workInFlight.expectListeners(providers);
    workInFlight.add(handler);
    return (...args) => (admission.isPaused ? undefined : run(() => tick(...args)));
  }

  async drain({ signal }: DrainLimit): Promise<void> {
    this.entrance.close();
    this.stopAppsOwnJobs();
    await this.entrance.finishBegun(signal);
  }

  private stopAppsOwnJobs(): void {
    this.appsOwnJobs.forEach((stop) => stop());
  }
}

export const attach: Attach = (explorers, app) => ({
  beforeHooks(): void {
    const jobs = new ScheduledJobs(app.gate);
    for (const { instance } of explorers) {
      const explorer = instance as ScheduleExplorer;
      if (!app.has(explorer, 'lookupSchedulers', 'schedulerOrchestrator')) return;
      const orchestrator = explorer.schedulerOrchestrator;
      if (
        !app.has(orchestrator, ...ADDERS, 'schedulerRegistry', 'cronJobs', 'intervals', 'timeouts')
      ) {
        return;
      }
      guardJobs(explorer, jobs, app);
      const isDouble = providersOf(app.container, orchestrator.schedulerRegistry).some(
        ({ isOverridden }) => isOverridden,
      );
      if (!isDouble) jobs.watchRegistry(orchestrator);
    }
  },
});

function guardJobs(explorer: ScheduleExplorer, jobs: ScheduledJobs, app: IntegrationContext): void {
  let method: [instance: object, key: string] | undefined;
  intercept(explorer, 'lookupSchedulers', (lookUp, args) => {
    method = [args[0], args[1]];
    lookUp(...args);
    method = undefined;
  });

  for (const adder of ADDERS) {
    intercept(explorer.schedulerOrchestrator, adder, (add, [tick, options, ...rest]) => {
      if (!method) return add(tick, options, ...rest);
      const name = handlerName(...method);
      const providers = providersOf(app.container, method[0]);
      const guarded = options?.disabled
        ? jobs.guardDisabled(name, providers, tick)
        : jobs.guard(name, providers, tick, adder !== 'addTimeout');
      add(guarded, options, ...rest);
    });
  }
}
