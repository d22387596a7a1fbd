import { showError, showStack } from '../common/error-text.js';
import { logger, urgent } from '../common/logger.js';
import { showPhase } from '../common/phases.js';
import { label, showDuration, summarize } from '../common/text.js';
import type { LifecycleEvent, PhaseReportEvent } from './events.js';

/** What the log says beyond the event. */
export interface LogDetails {
  /** The operations that wait for this one. */
  readonly queued?: readonly string[];
  /** Of the components that were called, those whose call has succeeded, and the time that those took. */
  readonly succeeded?: { readonly names: readonly string[]; readonly duration: number };
  /** Of the unfinished components, those that were called only when the time was up. They come last. */
  readonly calledLate?: readonly string[];
  /** The sentence that names the option which raises the timeout of a stop. */
  readonly fix?: string;
}

function describe({ phase, reason }: LifecycleEvent): string {
  return showPhase(phase, reason === 'boot' || reason === 'shutdown' ? undefined : reason);
}

function logWait(event: PhaseReportEvent, { queued = [], calledLate = [], fix }: LogDetails): void {
  const { type, action } = event;
  const blamed = event.components.slice(0, event.components.length - calledLate.length);
  if (blamed.length === 0) {
    return urgent.warn(
      `No time was left for ${describe(event)}, so nothing waits for the stop of: ${summarize(calledLate)}`,
    );
  }
  const time = showDuration(event.duration);
  const lead =
    type === 'phase-waiting' ? `Still waiting after ${time}` : `Timed out after ${time} waiting`;
  const sentences = [`${lead} for ${describe(event)} to ${action}: ${summarize(blamed)}`];
  if (calledLate.length > 0) {
    sentences.push(`Called after that, without a wait: ${summarize(calledLate)}`);
  }
  if (queued.length > 0) {
    sentences.push(
      `Queued behind it: ${queued.join(', ')}. A ${action}() that awaits one of those waits for itself`,
    );
  }
  if (action === 'start' && queued.length === 0) {
    sentences.push('A loop that runs until the stop belongs in a @Background() method');
  }
  if (type === 'phase-timed-out') {
    sentences.push(
      action === 'stop' && fix ? fix : 'To give it more time, raise timeoutPerStartupPhase.',
    );
  }
  urgent.warn(sentences.join('. '));
}

function logEnd(event: PhaseReportEvent, { succeeded }: LogDetails): void {
  const { names, duration } = succeeded ?? { names: event.components, duration: event.duration };
  if (names.length === 0) return;
  const verb = event.action === 'start' ? 'Started' : 'Stopped';
  logger.log(`${verb} ${describe(event)} in ${showDuration(duration)}: ${summarize(names)}`);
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
