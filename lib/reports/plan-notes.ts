import type { PlannedMember } from '../collections/collection-plan.js';
import { label, printable } from '../common/text.js';
import type { ConstructionPlan } from '../construction/construction-order.js';
import type {
  EntrancePlan,
  LifecyclePlan,
  ManualComponent,
  PlannedComponent,
  PlanSubject,
} from './lifecycle-plan.js';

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

export function entranceNotes({ phase, handlers, skipped }: EntrancePlan): string[] {
  return [
    phase === undefined ? 'waited for as work in flight' : `drains in phase ${phase}`,
    ...listNote('handled by', handlers),
    ...(skipped ? ['held back by skipPhases'] : []),
  ];
}

export function backgroundNotes({ graph }: LifecyclePlan, { id }: PlanSubject): string[] {
  return listNote(
    'in the background:',
    (graph[id].background ?? []).map((name) => `${name}()`),
  );
}

export function manualNotes(plan: LifecyclePlan, component: ManualComponent): string[] {
  const { skippedPhase } = component;
  const reason = skippedPhase === undefined ? [] : [`skipPhases lists phase ${skippedPhase}`];
  return [...reason, ...backgroundNotes(plan, component)];
}
