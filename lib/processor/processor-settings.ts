import type { TimeoutTable } from '../runner/shutdown-timeouts.js';

/** The options that the processor goes by, checked and in milliseconds. */
export interface ProcessorSettings {
  readonly timeouts: TimeoutTable;
  readonly shutdownTimeout: number;
  readonly timeoutPerStartupPhase: number;
  readonly preStopDelay: number;
  readonly concurrency: number;
  readonly skipPhases: ReadonlySet<number>;
  readonly stopOn?: 'beforeApplicationShutdown' | 'onModuleDestroy';
}

export const DEFAULT_SETTINGS: ProcessorSettings = {
  timeouts: { byPhase: new Map() },
  shutdownTimeout: Infinity,
  timeoutPerStartupPhase: Infinity,
  preStopDelay: 0,
  concurrency: Infinity,
  skipPhases: new Set(),
};
