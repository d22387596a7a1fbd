import type { TimeoutTable } from './shutdown-timeouts.js';

/** The options that a boot and a shutdown go by, checked and in milliseconds. */
export interface RunSettings {
  readonly timeouts: TimeoutTable;
  readonly shutdownTimeout?: number;
  readonly timeoutPerStartupPhase: number;
  readonly preStopDelay: number;
  readonly concurrency: number;
  readonly skipPhases: ReadonlySet<number>;
  readonly stopOn?: 'beforeApplicationShutdown' | 'onModuleDestroy';
}

export const DEFAULT_SETTINGS: RunSettings = {
  timeouts: { byPhase: new Map() },
  timeoutPerStartupPhase: Infinity,
  preStopDelay: 0,
  concurrency: Infinity,
  skipPhases: new Set(),
};
