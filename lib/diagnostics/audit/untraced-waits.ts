import type { Closer } from './closer.js';
import type { WaitTrace } from './indirect-waits.js';
import type { MethodCall } from './scope.js';

/** How a call has ended. */
export interface Outcome {
  /** It had ended before the hook began, so the hook found nothing to wait for. */
  readonly isEarlier: boolean;
  /** The call or a part of it has had an error. */
  readonly hasFailed: boolean;
  /** Whether its provider has stopped. */
  readonly hasStopped: boolean;
}

/**
 * For a call that has ended before the hook, with no chain of promises between them. A call that has
 * succeeded has lost nothing, so a doubt is enough to clear it. One that has failed needs better evidence.
 */
export function mayHaveWaitedUntraced(
  closer: Closer,
  trace: WaitTrace,
  call: MethodCall,
  { isEarlier, hasFailed, hasStopped }: Outcome,
): boolean {
  // A broker answers `worker.close()` when the jobs of that worker have ended.
  if (trace.awaitsIo && closer.hasSetOff(call)) return true;
  if (hasStopped) return false;
  const mayHaveWaited = hasFailed ? mayHaveWaitedForFailure : mayHaveWaitedForSuccess;
  return mayHaveWaited(closer, trace, call, isEarlier);
}

function mayHaveWaitedForSuccess(
  closer: Closer,
  { hasSlept, sleepsAgain, loops, awaitsIo, isWoken }: WaitTrace,
  call: MethodCall,
  isEarlier: boolean,
): boolean {
  const { polls, callsHelper, maySkipWait, awaitsBacklog } = closer.waitSigns;
  // What a hook polls may be any variable, so it may count any call.
  if (loops || polls || (isEarlier && awaitsBacklog)) return true;
  if (callsHelper && (isEarlier || hasSlept || awaitsIo)) return true;
  if (awaitsIo && (closer.dependsOn(call.source) || closer.mayHaveMade(call))) return true;
  if (isWoken && closer.hasSetOff(call)) return true;
  return (sleepsAgain || (isEarlier && maySkipWait)) && closer.sharesProviderWith(call);
}

/** Sleeps alone prove little: a retry and `Sentry.close()` sleep too, perhaps after another hook has closed the job's database. */
function mayHaveWaitedForFailure(
  closer: Closer,
  { hasSlept, loops, pollers, awaitsIo }: WaitTrace,
  call: MethodCall,
  isEarlier: boolean,
): boolean {
  if (loops && closer.mayCount(call, pollers)) return true;
  if (isEarlier) return false;
  const { repeats, repeatsIdly, callsHelper, closesClient } = closer.waitSigns;
  if (awaitsIo && (repeats || callsHelper) && closer.dependsOn(call.source)) return true;
  const loopsOutOfSight = loops && !repeats && !closesClient;
  return hasSlept && (repeatsIdly || callsHelper || loopsOutOfSight);
}
