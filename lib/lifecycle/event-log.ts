import { logger, urgent } from '../common/logger.js';
import { label, showDuration, showError, showStack, summarize } from '../common/text.js';
import type { LifecycleEvent, PhaseReportEvent } from './events.js';

/** What the log says beyond the event. */
export interface LogDetails {
  /** The operations that wait for this one. */
  readonly queued?: readonly string[];
  /** Of the components that were called, those whose call has succeeded. */
  readonly succeeded?: readonly string[];
}

function describe({ phase, reason }: LifecycleEvent): string {
  return reason === 'boot' || reason === 'shutdown'
    ? `phase ${phase}`
    : `phase ${phase} (${reason})`;
}

function logWait(event: PhaseReportEvent, { queued = [] }: LogDetails): void {
  const { type, action } = event;
  const time = showDuration(event.duration);
  const lead =
    type === 'phase-waiting' ? `Still waiting after ${time}` : `Timed out after ${time} waiting`;
  const sentences = [`${lead} for ${describe(event)} to ${action}: ${summarize(event.components)}`];
  if (queued.length > 0) {
    sentences.push(
      `Queued behind it: ${queued.join(', ')}. A ${action}() that awaits one of those waits for itself`,
    );
  }
  if (action === 'start' && queued.length === 0) {
    sentences.push('A loop that runs until the stop belongs in a @Background() method');
  }
  urgent.warn(sentences.join('. '));
}

function logEnd(event: PhaseReportEvent, { succeeded = event.components }: LogDetails): void {
  if (succeeded.length === 0) return;
  const verb = event.action === 'start' ? 'Started' : 'Stopped';
  logger.log(
    `${verb} ${describe(event)} in ${showDuration(event.duration)}: ${summarize(succeeded)}`,
  );
}

export function logEvent(event: LifecycleEvent, details: LogDetails = {}): void {
  if (event.type === 'phase-waiting' || event.type === 'phase-timed-out') logWait(event, details);
  else if ('components' in event) logEnd(event, details);
  else if (event.type === 'component-failed') {
    const { action, error } = event;
    urgent.error(
      `${label(event)} failed to ${action} in ${describe(event)}: ${showError(error)}`,
      showStack(error),
    );
  }
}
