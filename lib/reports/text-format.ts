import type { PlannedMember } from '../collections/collection-plan.js';
import { label, type Named, quote } from '../common/text.js';
import type { LifecyclePlan } from './lifecycle-plan.js';
import {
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

function phaseLines(plan: LifecyclePlan, direction: Direction): string[] {
  const dependencyNotes = (id: number): string[] => {
    const names = plan.graph[id].dependsOn.map((dependency) => label(plan.graph[dependency]));
    return direction === 'start' && names.length > 0 ? [`needs ${names.join(', ')}`] : [];
  };
  return plan[direction].flatMap((phase) =>
    section(
      phaseTitle(phase),
      phase.components.map((c) =>
        entry(c, [
          ...moveNotes(direction, c),
          ...dependencyNotes(c.id),
          ...componentNotes(plan, direction, c),
        ]),
      ),
    ),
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
    section('Start', phaseLines(plan, 'start'), 'nothing'),
    section(
      'Not started at boot',
      plan.manual.map((c) => entry(c, manualNotes(plan, c))),
    ),
    section(
      'Entrances',
      (plan.entrances ?? []).map((entrance) => entry(entrance, entranceNotes(entrance))),
    ),
    section('Stop', phaseLines(plan, 'stop'), 'nothing'),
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
