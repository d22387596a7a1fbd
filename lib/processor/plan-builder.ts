import type {
  LifecyclePlan,
  PhasePlan,
  PlannedComponent,
  PlanSubject,
} from '../plan/lifecycle-plan.js';
import { frontierOf, type Placement, type Schedule } from '../plan/planner.js';
import type { Component } from '../runner/component.js';
import type { ComponentOrder } from './component-order.js';

export function buildPlan(
  order: ComponentOrder,
): Omit<LifecyclePlan, 'collections' | 'construction'> {
  const start = phasePlans(order, order.boot());
  const started = new Set(start.flatMap(({ components }) => components.map(({ id }) => id)));
  const { graph, phases, untangled } = order;
  const subject = (id: number): PlanSubject => subjectOf(order, id);
  return {
    start,
    stop: phasePlans(
      order,
      order.stop(() => true),
    ),
    manual: [...phases.keys()]
      .filter((id) => phases[id] !== undefined && !started.has(id))
      .map(subject),
    graph: graph.dependencies.map((dependsOn, id) => ({
      ...subject(id),
      ...(phases[id] !== undefined && { phase: phases[id] }),
      dependsOn: [...dependsOn],
    })),
    cycles: untangled.cycles.map((cycle) => cycle.map(subject)),
  };
}

function subjectOf({ graph }: ComponentOrder, id: number): PlanSubject {
  const { name, module } = graph.nodes[id];
  return module === undefined ? { id, name } : { id, name, module };
}

function phasePlans(
  order: ComponentOrder,
  { groups, placements }: Schedule<Component>,
): PhasePlan[] {
  const ids = new Map(order.components.map((component, id) => [component, id]));
  return groups
    .map((group) => ({
      phase: group.phase,
      components: frontierOf(group)
        .takeAll()
        .flatMap((place) => group.members[place] ?? [])
        .map((component) => ids.get(component) as number)
        .map((id) => planComponent(order, id, placements[id] as Placement)),
    }))
    .filter(({ components }) => components.length > 0);
}

function planComponent(
  order: ComponentOrder,
  id: number,
  { source, via }: Placement,
): PlannedComponent {
  const isIndirect = via !== undefined && via !== source && via < order.graph.nodes.length;
  return {
    ...subjectOf(order, id),
    declaredPhase: order.phases[id] as number,
    ...(source !== id && { movedBy: subjectOf(order, source) }),
    ...(isIndirect && { through: subjectOf(order, via) }),
  };
}
