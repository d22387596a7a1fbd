import { LazyAbort } from '../common/lazy-abort.js';
import { Phases } from '../plan/phases.js';
import { Admissions } from './admissions.js';
import type { Entrance } from './entrance.js';
import type { HttpAdapterHost } from '@nestjs/core';
import { HttpEntrance, type HttpSettings } from './http/http-entrance.js';
import { WorkInFlight } from './work-in-flight.js';

interface IntakeSettings extends HttpSettings {
  readonly skipPhases?: ReadonlySet<number>;
}

/** All the ways in of one app. */
export class Intake {
  readonly workInFlight: WorkInFlight = new WorkInFlight();
  private readonly known = new Set<Entrance>();
  private stop = new LazyAbort();

  readonly http: HttpEntrance;
  readonly admissions: Admissions;

  constructor(adapterHost: Partial<HttpAdapterHost> = {}, settings: IntakeSettings = {}) {
    const skipsWorkers = settings.skipPhases?.has(Phases.WORKERS);
    this.admissions = new Admissions(skipsWorkers ? Phases.WORKERS : undefined);
    this.http = new HttpEntrance(adapterHost, settings);
  }

  /** Aborts when `preStopDelay` is over. */
  get stopping(): AbortSignal {
    return this.stop.signal;
  }

  get entrances(): Entrance[] {
    return this.http.isInUse ? [this.http, ...this.known] : [...this.known];
  }

  add(entrance: Entrance): void {
    this.known.add(entrance);
  }

  /** Returns whether a load balancer may be sending work to any entrance. */
  shed(): boolean {
    return this.entrances.filter((entrance) => entrance.shed?.()).length > 0;
  }

  announceStop(): void {
    this.admissions.refuseWaiting();
    this.stop.abort();
  }

  /** Components are about to start, perhaps after a shutdown that has not ended the app. */
  reopen(): void {
    if (this.stop.isAborted) this.stop = new LazyAbort();
    this.workInFlight.reopen();
  }
}
