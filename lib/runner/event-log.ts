import { logger } from '../common/logger.js';
import { label, showDuration, showError, showStack, summarize } from '../common/text.js';
import type { LifecycleEvent, PhaseReportEvent } from './lifecycle-events.js';

/** What the log says beyond the event. */
export interface LogDetails {
  /** The operations that wait for this one. */
  readonly queued?: readonly string[];
}

function describe({ phase, reason }: LifecycleEvent): string {
  return reason === 'boot' || reason === 'shutdown'
    ? `phase ${phase}`
    : `phase ${phase} (${reason})`;
}

function logPhase(event: PhaseReportEvent): void {
  const time = showDuration(event.duration);
  const names = summarize(event.components);
  if (event.type === 'phase-waiting') {
    logger.warn(`Still waiting after ${time} for ${describe(event)} to ${event.action}: ${names}`);
  } else if (event.type === 'phase-timed-out') {
    logger.warn(
      `Timed out after ${time} waiting for ${describe(event)} to ${event.action}: ${names}`,
    );
  } else {
    logger.log(
      `${event.action === 'start' ? 'Started' : 'Stopped'} ${describe(event)} in ${time}: ${names}`,
    );
  }
}

export function logEvent(event: LifecycleEvent, details: LogDetails = {}): void {
  if ('components' in event) {
    logPhase(event);
    void details;
  } else if (event.type === 'component-failed') {
    const { action, error } = event;
    logger.error(
      `${label(event)} failed to ${action} in ${describe(event)}: ${showError(error)}`,
      showStack(error),
    );
  }
}
