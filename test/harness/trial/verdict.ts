import type { Brokers } from '../services.js';
import { type Case, nameOf, VARIANTS } from './cases.js';
import { isBroken, type Outcome, run } from './run.js';

export interface Verdict {
  trial: Case;
  problems: string[];
  library: Outcome;
  plain?: Outcome;
}

/** How many messages are in hand when the link breaks depends on the timing of a fetch, and not on the side. */
const duplicatesOf = ({ duplicated, cutOff }: Outcome) =>
  duplicated.filter((id) => !cutOff.includes(id)).length;

/** Plain Nest runs only where there is something to compare: nothing can be better than no loss. */
export async function judge(
  brokers: Brokers,
  trial: Case,
  alwaysCompare = false,
): Promise<Verdict> {
  const library = await run(brokers, trial, 'library');
  const { lost, duplicated, stranded, exit, missed, output } = library;
  const isKilled = exit.signal === 'SIGKILL';
  const hasHung = isKilled && !isBroken(trial);
  const needsPlain = alwaysCompare || lost.length + duplicatesOf(library) > 0 || hasHung;
  const plain = needsPlain ? await run(brokers, trial, 'plain') : undefined;
  const isFalseAlarm =
    exit.code === 1 &&
    lost.length + duplicated.length === 0 &&
    !isBroken(trial) &&
    !['failed-boot', 'joining', 'reconnecting'].includes(trial.moment);

  // The audit is off in production, so the exit code has to show a loss without it.
  const looksClean =
    exit.code === 0 || /Exiting with code 1: the audit has found problems$/m.test(output);
  const isFalseFinding =
    /Audit: (\d+|a) problem/.test(output) &&
    lost.length + duplicated.length === 0 &&
    !output.includes('That work is lost');

  // Being as bad as plain Nest is not enough where nothing forces a loss.
  const endsWithoutDatabase = /^(signal-in-|failed-)/.test(trial.moment);
  const mayLose = isBroken(trial) || (endsWithoutDatabase && !VARIANTS[trial.variant].keeps);
  const mayDuplicate = isBroken(trial) || trial.moment === 'reconnecting';

  const checks: [isProblem: boolean | undefined, problem: string][] = [
    [plain && lost.length > plain.lost.length, 'it loses more than plain Nest'],
    [plain && duplicatesOf(library) > duplicatesOf(plain), 'it duplicates more than plain Nest'],
    [lost.length > 0 && looksClean, 'work was lost, and the exit code is 0'],
    [lost.length > 0 && !mayLose, 'work was lost without need'],
    [duplicated.length > 0 && !mayDuplicate, 'work was duplicated without need'],
    [stranded.length > 0, 'a handler ran without its database'],
    [hasHung && plain?.exit.signal !== 'SIGKILL', 'it does not exit, and plain Nest does'],
    [isFalseAlarm, 'nothing was lost, and the exit code is 1'],
    [isFalseFinding, 'nothing was lost, and the audit has a finding'],
    [missed.length > 0, `the run waited in vain for ${missed.join(' and ')}`],
  ];
  const problems = checks.flatMap(([isProblem, problem]) => (isProblem ? problem : []));
  return { trial, problems, library, plain };
}

export function showVerdict({ trial, problems, library, plain }: Verdict) {
  const show = ({ sent, finished, lost, duplicated, exit, seconds }: Outcome) =>
    `${finished}/${sent} finished, ${lost.length} lost, ${duplicated.length} duplicated, exit ${exit.code ?? exit.signal}, ${seconds} s`;
  const sides = `library: ${show(library)}${plain ? `; plain Nest: ${show(plain)}` : ''}`;
  return `${problems.length > 0 ? 'FAIL' : 'ok  '} ${nameOf(trial)} (${sides}) ${problems.join('; ')}`;
}

/** What is needed to understand a failure. */
export function showDetails({ library: { lost, duplicated, stranded, output } }: Verdict) {
  const log = output.replace(/^(taken|begun|threw|done|heard) -?\d+\n/gm, '');
  return `${JSON.stringify({ lost, duplicated, stranded })}\n${log.slice(-4000)}`;
}
