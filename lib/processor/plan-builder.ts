import { tokenName } from '../common/text.js';
import type { ComponentDefinition } from '../components/component-definition.js';
import type { Intake } from '../intake/intake.js';
import type {
  EntrancePlan,
  LifecyclePlan,
  PhasePlan,
  PlannedComponent,
  PlanNode,
  PlanSubject,
} from '../plan/lifecycle-plan.js';
import { frontierOf, type Placement, type Schedule } from '../plan/planner.js';
import type { Component } from '../runner/component.js';
import type { ComponentOrder } from './component-order.js';
import type { ComponentRegistry } from './component-registry.js';
import { placeEntrances } from './entrance-placement.js';

export function buildPlan(
  registry: ComponentRegistry,
  intake: Intake,
): Omit<LifecyclePlan, 'collections' | 'construction'> {
  const order = registry.order();
  const stops = order.stop(() => true);
  const entrances = planEntrances(registry, intake, stops);
  const start = phasePlans(order, order.boot());
  const started = new Set(start.flatMap(({ components }) => components.map(({ id }) => id)));
  const { graph, phases, untangled } = order;
  const skipped = new Set(order.skipped);
  const subject = (id: number): PlanSubject => subjectOf(order, id);
  return {
    start,
    stop: phasePlans(order, stops),
    manual: [...phases.keys()]
      .filter((id) => phases[id] !== undefined && !started.has(id))
      .map((id) => ({ ...subject(id), ...(skipped.has(id) && { skippedPhase: phases[id] }) })),
    graph: graph.dependencies.map((dependsOn, id) => ({
      ...subject(id),
      ...(phases[id] !== undefined && { phase: phases[id] }),
      dependsOn: [...dependsOn],
      ...backgroundOf(graph.definitions[id]),
    })),
    cycles: untangled.cycles.map((cycle) => cycle.map(subject)),
    ...(entrances.length > 0 && { entrances }),
  };
}

function planEntrances(
  registry: ComponentRegistry,
  intake: Intake,
  { groups }: Schedule<Component>,
): EntrancePlan[] {
  const placed = placeEntrances(intake.entrances, groups, registry).map(({ entrance, phase }) => ({
    name: entrance.name,
    phase,
    handlers: Array.from(entrance.providers ?? [], ({ name }) => name),
    ...(intake.admissions.isSkipped(entrance) && { skipped: true }),
  }));
  return [
    ...placed,
    ...Array.from(intake.workInFlight.sources, (name) => ({ name, handlers: [] })),
  ];
}

function backgroundOf(definition: ComponentDefinition | undefined): Pick<PlanNode, 'background'> {
  const background = definition?.background?.map(({ key }) => tokenName(key));
  return background?.length ? { background } : {};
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
