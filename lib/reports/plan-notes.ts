import type { PlannedMember } from '../collections/collection-plan.js';
import { label, printable } from '../common/text.js';
import type { ConstructionPlan } from '../construction/construction-order.js';
import type {
  EntrancePlan,
  LifecyclePlan,
  ManualComponent,
  PhasePlan,
  PlannedComponent,
  PlanSubject,
} from './lifecycle-plan.js';

// What both formats say beside a name. Each note is one printable line.

const HANDLERS_SHOWN = 5;

export type Direction = 'start' | 'stop';

export const AFTER_LISTEN_TITLES: Record<Direction, string> = {
  start: 'Start after listen() has opened the port',
  stop: 'Stop first, while the app still serves',
};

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

const LEFT_OUT = {
  when: 'left out, since its when() returned false',
  factory: 'left out, since its factory returned nothing',
};

export function memberNotes(member: PlannedMember): string[] {
  return [
    ...(member.leftOut ? [LEFT_OUT[member.leftOutBy ?? 'when']] : []),
    `order ${member.order}`,
    ...(member.keys
      ? listNote('keys', member.keys)
      : listNote('key', member.key === member.name ? [] : [member.key])),
    ...listNote('before', member.before),
    ...listNote('after', member.after),
    ...listNote('ignored, as not in the collection:', member.ignoredTargets),
    ...listNote('looked up for each request:', member.pendingTargets ?? []),
  ];
}

export function constructionNotes({ order, dependsOn }: ConstructionPlan): string[] {
  return [...(order === undefined ? [] : [`order ${order}`]), ...listNote('after', dependsOn)];
}

export function entranceNotes({
  phase,
  handlers,
  movedHooks = [],
  skipped,
}: EntrancePlan): string[] {
  return [
    phase === undefined ? 'waited for as work in flight' : `drains in phase ${phase}`,
    ...handlersNote(handlers),
    ...listNote(
      'calls',
      movedHooks.map((hook) => `${hook}()`),
    ),
    ...(skipped ? ['held back by skipPhases'] : []),
  ];
}

function handlersNote(handlers: readonly string[]): string[] {
  const more = handlers.length - HANDLERS_SHOWN;
  if (more <= 0) return listNote('handled by', handlers);
  const [shown] = listNote(
    `handled by ${handlers.length} classes:`,
    handlers.slice(0, HANDLERS_SHOWN),
  );
  return [`${shown} and ${more} more`];
}

export function phaseTitle({ phase, before, after }: PhasePlan): string {
  if (before) return `phase ${phase}, stopped early, before every ${before}()`;
  return after ? `phase ${phase}, kept up until after every ${after}()` : `phase ${phase}`;
}

export function componentNotes(
  plan: LifecyclePlan,
  direction: Direction,
  { id }: PlanSubject,
): string[] {
  const hooks = plan.graph[id].movedHooks?.[direction] ?? [];
  return [
    ...listNote(
      'calls',
      hooks.map((hook) => `${hook}()`),
    ),
    ...backgroundNotes(plan, id),
  ];
}

function backgroundNotes({ graph }: LifecyclePlan, id: number): string[] {
  return listNote(
    'in the background:',
    (graph[id].background ?? []).map((name) => `${name}()`),
  );
}

export function manualNotes(plan: LifecyclePlan, component: ManualComponent): string[] {
  const { skippedPhase } = component;
  const reason = skippedPhase === undefined ? [] : [`skipPhases lists phase ${skippedPhase}`];
  return [...reason, ...componentNotes(plan, 'start', component)];
}
