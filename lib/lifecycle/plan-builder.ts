import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import type { Gate } from '../entrances/gate.js';
import type {
  EntrancePlan,
  LifecyclePlan,
  PhasePlan,
  PlannedComponent,
  PlanNode,
  PlanSubject,
} from '../reports/lifecycle-plan.js';
import type { ComponentDefinition } from './component-definition.js';
import type { Component } from './component.js';
import { frontierOf, type Group, type Placement, type Schedule } from './planner.js';
import type { ShutdownSchedule } from './shutdown-schedule.js';
import type { StepGraph } from './step-graph.js';

export function buildPlan(
  steps: StepGraph,
  gate: Gate,
  shutdown: ShutdownSchedule,
): Omit<LifecyclePlan, 'collections' | 'construction'> {
  const { workers, beforeDestroy, defaults, afterMiddleHooks, infrastructure, placements } =
    shutdown;
  const late = [...afterMiddleHooks, ...infrastructure];
  const stops = { groups: [...workers, ...beforeDestroy, ...defaults, ...late], placements };
  const stopPlans = (groups: readonly Group<Component>[]): PhasePlan[] =>
    phasePlans(steps, { groups, placements });
  const entrances = planEntrances(gate, stops);
  const start = phasePlans(steps, steps.boot());
  const started = new Set(start.flatMap(({ components }) => components.map(({ id }) => id)));
  const { phases, untangled } = steps;
  const { graph } = steps.exploration;
  const skipped = new Set(steps.skipped);
  const subject = (id: number): PlanSubject => subjectOf(steps, id);
  return {
    start,
    stop: [
      ...stopPlans(workers),
      ...stopPlans(beforeDestroy).map((plan): PhasePlan => ({
        ...plan,
        before: 'onModuleDestroy',
      })),
      ...stopPlans(defaults).map((plan): PhasePlan =>
        plan.phase >= Phases.WORKERS ? { ...plan, after: 'onModuleDestroy' } : plan,
      ),
      ...stopPlans(late).map((plan): PhasePlan =>
        plan.phase >= Phases.DEFAULT ? { ...plan, after: 'beforeApplicationShutdown' } : plan,
      ),
    ],
    manual: [...phases.keys()]
      .filter((id) => phases[id] !== undefined && !started.has(id))
      .map((id) => ({ ...subject(id), ...(skipped.has(id) && { skippedPhase: phases[id] }) })),
    graph: graph.dependencies.map((dependsOn, id) => ({
      ...subject(id),
      ...(phases[id] !== undefined && { phase: phases[id] }),
      dependsOn: [...dependsOn],
      ...extrasOf(graph.definitions[id]),
    })),
    cycles: untangled.cycles.map((cycle) => cycle.map(subject)),
    ...(entrances.length > 0 && { entrances }),
  };
}

function planEntrances(gate: Gate, { groups }: Schedule<Component>): EntrancePlan[] {
  const phases = new Map(
    groups.flatMap(({ phase, members }) => members.map((step) => [step?.entrance, phase])),
  );
  return [
    ...gate.entrances.map((entrance) => ({
      name: entrance.source.name,
      phase: phases.get(entrance),
      handlers: [...new Set(Array.from(entrance.providers, ({ name }) => name))],
      ...(entrance.source.movedHooks?.length && { movedHooks: [...entrance.source.movedHooks] }),
      ...(entrance.isSkipped && { skipped: true }),
    })),
    ...Array.from(gate.workInFlight.sources, (name) => ({ name, handlers: [] })),
  ];
}

function extrasOf(definition?: ComponentDefinition): Pick<PlanNode, 'background' | 'movedHooks'> {
  const { background = [], movedHooks } = definition ?? {};
  return {
    ...(background.length > 0 && { background: background.map(({ key }) => tokenName(key)) }),
    ...(movedHooks && { movedHooks: { start: [...movedHooks.start], stop: [...movedHooks.stop] } }),
  };
}

function subjectOf({ exploration }: StepGraph, id: number): PlanSubject {
  const { name, module } = exploration.graph.nodes[id];
  return module === undefined ? { id, name } : { id, name, module };
}

function phasePlans(steps: StepGraph, { groups, placements }: Schedule<Component>): PhasePlan[] {
  const ids = new Map(steps.components.map((component, id) => [component, id]));
  return groups
    .map((group) => ({
      phase: group.phase,
      components: frontierOf(group)
        .takeAll()
        .flatMap((place) => group.members[place] ?? [])
        .flatMap((component) => ids.get(component) ?? [])
        .map((id) => planComponent(steps, id, placements[id] as Placement)),
    }))
    .filter(({ components }) => components.length > 0);
}

function planComponent(steps: StepGraph, id: number, { source, via }: Placement): PlannedComponent {
  const isIndirect =
    via !== undefined && via !== source && via < steps.exploration.graph.nodes.length;
  return {
    ...subjectOf(steps, id),
    declaredPhase: steps.phases[id] as number,
    ...(source !== id && { movedBy: subjectOf(steps, source) }),
    ...(isIndirect && { through: subjectOf(steps, via) }),
  };
}
