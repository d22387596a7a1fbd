import { printable } from '../../common/text.js';
import type { AuditFinding } from '../../reports/audit-report.js';
import { isCloser, type WatchedMethod } from './watched-provider.js';

const IF_CUT =
  'If it is a part of the work in flight that was given up, raise the timeout that the earlier warning names. Otherwise: ';

export interface Problem {
  readonly kind: AuditFinding['kind'];
  readonly method: WatchedMethod;
  readonly component?: string;
  readonly startedBy?: WatchedMethod;
  /** The shutdown did wait for the call, until its time was up. */
  readonly isGivenUp?: boolean;
  /** It has ended before the last hook, but a part of it has failed while the hooks ran. */
  readonly hasFailed?: boolean;
  /** Its starter is still running and awaits it, as the loop of a package does. */
  readonly isDispatched?: boolean;
}

/** Equal problems. Its count goes down again for a call that something turns out to wait for. */
export interface Entry extends Problem {
  count: number;
}

/** What the audit has found in one app. */
export class Findings {
  /** Hears of each problem that is not ignored. */
  onAdded?: (entry: Entry) => void;
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly ignored: ReadonlySet<string>) {}

  get all(): Entry[] {
    return [...this.entries.values()].filter(({ count }) => count > 0);
  }

  ignores({ name, provider }: WatchedMethod): boolean {
    return this.ignored.has(name) || this.ignored.has(provider.name);
  }

  /** Gives nothing for a method that the app ignores. */
  add(problem: Problem, count: number = 1): Entry | undefined {
    if (this.ignores(problem.method)) return undefined;
    const key = JSON.stringify(toFinding({ ...problem, count: 0 }));
    const entry = this.entries.get(key) ?? { ...problem, count: 0 };
    this.entries.set(key, entry);
    entry.count += count;
    this.onAdded?.(entry);
    return entry;
  }
}

export function toFinding({ kind, method, count, component, startedBy }: Entry): AuditFinding {
  return {
    kind,
    name: method.name,
    module: method.provider.module,
    count,
    ...(component !== undefined && { component }),
    ...(startedBy && { startedBy: startedBy.name }),
  };
}

/** Such as `2 problems`. */
export function countOf(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/**
 * Two lines for each: what has happened, and the fix. `track()` gets only a promise, so if work in flight
 * was given up, the audit cannot tell which calls belong to it.
 */
export function showEntries(entries: readonly Entry[], hasCutWorkInFlight: boolean): string {
  return entries
    .map((entry) => {
      const mayBeCut = hasCutWorkInFlight && entry.kind !== 'early' && !entry.isGivenUp;
      const fix = `${mayBeCut ? IF_CUT : ''}${fixFor(entry)}`;
      return `  ${printable(describe(entry, mayBeCut))}\n    ${printable(fix)}`;
    })
    .join('\n');
}

function describe(entry: Entry, mayBeCut: boolean): string {
  const { kind, method, count, component, startedBy, isGivenUp } = entry;
  const ended = entry.hasFailed
    ? 'during the shutdown hooks, and had an error then'
    : 'when the shutdown ended';
  const what = {
    early: `was called before ${component} had started`,
    late: `was called after ${component ? `${component} had stopped` : 'the shutdown hooks had begun'}`,
    unfinished: `was still running ${component ? `when ${component} had stopped` : ended}`,
  }[kind];
  const sentences = [`${method.name} ${what} (${countOf(count, 'call')}).`];
  if (startedBy) sentences.push(`It was started by ${startedBy.name}.`);
  else if (kind !== 'early' && !isGivenUp && !mayBeCut) sentences.push('Nothing waits for it.');
  return sentences.join(' ');
}

function fixFor({ kind, component, startedBy, isGivenUp, isDispatched }: Entry): string {
  if (kind === 'early') {
    return `Call it from the start() of a component that injects ${component}. If a package calls it, declare the package with provideEntrance(), and give that an "open".`;
  }
  if (isGivenUp) {
    return 'The shutdown has waited for it until its time was up. Make it end sooner, or raise the timeout that the earlier warning names.';
  }
  if (startedBy && isCloser(startedBy)) {
    return `Await it in ${startedBy.name}. If that is a package's code, and the call may be lost, add its name to the option audit.ignore.`;
  }
  if (startedBy?.key === 'start' && !isDispatched) {
    return `The stop() of ${startedBy.provider.name} has to end these calls, and await the running ones. If that class has no @Phase(), make it a component.`;
  }
  if (!startedBy || startedBy.isLifecycle || isDispatched) {
    return "Declare the package that calls it with provideEntrance(), or make it a component. If your own timer calls it, give the timer's provider @Phase(Phases.WORKERS). The stop() has to end the calls, and await the running ones.";
  }
  return [
    'Pass its promise to ApplicationLifetime#track(). If the call first waits for a timer or in a queue, the promise has to include that wait.',
    ...(startedBy.provider.isController
      ? []
      : [
          `If a package or a timer calls ${startedBy.name}, also stop that before the shutdown hooks, with provideEntrance() or a component in Phases.WORKERS.`,
        ]),
  ].join(' ');
}
