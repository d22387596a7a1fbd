import type { PlannedMember } from '../collections/collection-plan.js';
import { label, type Named, quote } from '../common/text.js';
import { HOOKS, isBootHook } from '../nest/hooks.js';
import type { LifecyclePlan, PhasePlan, PlannedHook } from './lifecycle-plan.js';
import {
  AFTER_LISTEN_TITLES,
  componentNotes,
  constructionNotes,
  type Direction,
  entranceNotes,
  manualNotes,
  memberNotes,
  moveNotes,
  phaseTitle,
} from './plan-notes.js';

function entry(subject: Named, notes: readonly string[] = []): string {
  return notes.length > 0 ? `${label(subject)}: ${notes.join('; ')}` : label(subject);
}

function section(heading: string, lines: readonly string[], ifEmpty?: string): string[] {
  if (lines.length > 0) return [heading, ...lines.map((line) => `  ${line}`)];
  return ifEmpty === undefined ? [] : [heading, `  ${ifEmpty}`];
}

function phaseLines(plan: LifecyclePlan, direction: Direction, phase: PhasePlan): string[] {
  const dependencyNotes = (id: number): string[] => {
    const names = plan.graph[id].dependsOn.map((dependency) => label(plan.graph[dependency]));
    return direction === 'start' && names.length > 0 ? [`needs ${names.join(', ')}`] : [];
  };
  return section(
    phaseTitle(phase),
    phase.components.map((c) =>
      entry(c, [
        ...moveNotes(direction, c),
        ...dependencyNotes(c.id),
        ...componentNotes(plan, direction, c),
      ]),
    ),
  );
}

/** The phases of the boot or of the shutdown, with Nest's hooks between them. */
function stepLines(plan: LifecyclePlan, direction: Direction): string[] {
  const { hooks = [] } = plan;
  const bootHooks = hooks.filter(({ hook }) => isBootHook(hook)).length;
  const [first, end] = direction === 'start' ? [0, bootHooks] : [bootHooks, hooks.length];
  let next = first;
  const lines = plan[direction].flatMap((phase) => {
    const before = hooks.slice(next, phase.hooksBefore ?? next);
    next += before.length;
    return [...hookLines(before), ...phaseLines(plan, direction, phase)];
  });
  return [...lines, ...hookLines(hooks.slice(next, end))];
}

function hookLines(hooks: readonly PlannedHook[]): string[] {
  return HOOKS.flatMap((name) =>
    section(`${name}()`, hooks.filter(({ hook }) => hook === name).map(label)),
  );
}

function afterListenLines(plan: LifecyclePlan, direction: Direction): string[] {
  const phases = plan.afterListen?.[direction] ?? [];
  return section(
    AFTER_LISTEN_TITLES[direction],
    phases.flatMap((phase) => phaseLines(plan, direction, phase)),
  );
}

function memberLines(members: readonly PlannedMember[]): string[] {
  let place = 0;
  return members.map(
    (member) => `${member.leftOut ? '-' : `${++place}.`} ${entry(member, memberNotes(member))}`,
  );
}

export function planAsText(plan: LifecyclePlan): string {
  return [
    section('Start', stepLines(plan, 'start'), 'nothing'),
    afterListenLines(plan, 'start'),
    section(
      'Not started at boot',
      plan.manual.map((c) => entry(c, manualNotes(plan, c))),
    ),
    section(
      'Entrances',
      (plan.entrances ?? []).map((entrance) => entry(entrance, entranceNotes(entrance))),
    ),
    afterListenLines(plan, 'stop'),
    section('Stop', stepLines(plan, 'stop'), 'nothing'),
    section(
      'Inject each other, and are ordered by phase alone',
      plan.cycles.map((cycle) => cycle.map(label).join(', ')),
    ),
    ...plan.collections.map(({ name, members }) =>
      section(`Collection ${quote(name)}`, memberLines(members), 'no members'),
    ),
    section(
      'Construction',
      plan.construction.map((provider) => entry(provider, constructionNotes(provider))),
    ),
  ]
    .flat()
    .join('\n');
}
