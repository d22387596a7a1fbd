import { label, printable } from '../common/text.js';
import type { ConstructionPlan, PlannedComponent, PlannedMember } from './lifecycle-plan.js';

// What both formats say beside a name. Each note is one printable line.

export type Direction = 'start' | 'stop';

export function moveNotes(direction: Direction, component: PlannedComponent): string[] {
  const { movedBy, through, declaredPhase } = component;
  if (!movedBy) return [];
  const reason =
    direction === 'start' ? `${label(movedBy)} depends on it` : `it depends on ${label(movedBy)}`;
  const route = through ? ` through ${label(through)}` : '';
  return [`moved from phase ${declaredPhase}, because ${reason}${route}`];
}

function listNote(heading: string, names: readonly string[]): string[] {
  return names.length > 0 ? [printable(`${heading} ${names.join(', ')}`)] : [];
}

export function memberNotes(member: PlannedMember): string[] {
  return [
    `order ${member.order}`,
    ...listNote('key', member.key === member.name ? [] : [member.key]),
    ...listNote('before', member.before),
    ...listNote('after', member.after),
    ...listNote('ignored, as not in the collection:', member.ignoredTargets),
  ];
}

export function constructionNotes({ order, dependsOn }: ConstructionPlan): string[] {
  return [...(order === undefined ? [] : [`order ${order}`]), ...listNote('after', dependsOn)];
}
