import type {
  LifecyclePlan,
  PhasePlan,
  PlannedComponent,
  PlanSubject,
} from '../plan/lifecycle-plan.js';
import type { Placement } from '../plan/planner.js';
import { frontierOf, type Itinerary, type Survey } from './component-order.js';

export function buildPlan(survey: Survey): Omit<LifecyclePlan, 'collections' | 'construction'> {
  const start = phasePlans(survey, survey.boot());
  const started = new Set(start.flatMap(({ components }) => components.map(({ id }) => id)));
  const { graph, phases, untangled } = survey;
  const subject = (id: number): PlanSubject => subjectOf(survey, id);
  return {
    start,
    stop: phasePlans(
      survey,
      survey.stop(() => true),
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

function subjectOf({ graph }: Survey, id: number): PlanSubject {
  const { name, module } = graph.nodes[id];
  return module === undefined ? { id, name } : { id, name, module };
}

function phasePlans(survey: Survey, { stages, steps, placements }: Itinerary): PhasePlan[] {
  return stages
    .map((stage, index) => ({
      phase: stage.phase,
      components: frontierOf(stage)
        .takeAll()
        .filter((slot) => stage.slots[slot])
        .map((slot) => steps[index].nodes[slot])
        .map((id) => planComponent(survey, id, placements[id] as Placement)),
    }))
    .filter(({ components }) => components.length > 0);
}

function planComponent(survey: Survey, id: number, { source, via }: Placement): PlannedComponent {
  const isIndirect = via !== undefined && via !== source && via < survey.graph.nodes.length;
  return {
    ...subjectOf(survey, id),
    declaredPhase: survey.phases[id] as number,
    ...(source !== id && { movedBy: subjectOf(survey, source) }),
    ...(isIndirect && { through: subjectOf(survey, via) }),
  };
}
