import type { Settings } from '../app/settings.js';
import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import type { Gate } from '../entrances/gate.js';
import type { AppContainer } from '../nest/app-container.js';
import type {
  EntrancePlan,
  LifecyclePlan,
  PhasePlan,
  PlannedComponent,
  PlanNode,
  PlanSubject,
} from '../reports/lifecycle-plan.js';
import { assertNoneNeedsThePort } from './after-listen-check.js';
import type { ComponentDefinition } from './component-definition.js';
import type { Component } from './component.js';
import { HookPlan } from './hook-plan.js';
import { frontierOf, type Group, only, type Placement, type Schedule } from './planner.js';
import { membersOf, type ShutdownSchedule } from './shutdown-schedule.js';
import type { StepGraph } from './step-graph.js';

export function buildPlan(
  steps: StepGraph,
  gate: Gate,
  shutdown: ShutdownSchedule,
  container: AppContainer,
  stopOn: Settings['stopOn'],
): Omit<LifecyclePlan, 'collections' | 'construction'> {
  assertNoneNeedsThePort(steps, () => true);
  const { workers, beforeDestroy, defaults, afterMiddleHooks, infrastructure, placements } =
    shutdown;
  const groups = [workers, beforeDestroy, defaults, afterMiddleHooks, infrastructure].flat();
  const entrances = planEntrances(gate, { groups, placements });
  const stopPlans = (stretch: readonly Group<Component>[]): PhasePlan[] =>
    phasePlans(steps, { groups: stretch, placements });
  const latePlans = (stretch: readonly Group<Component>[]): PhasePlan[] =>
    stopPlans(stretch).map((plan) =>
      plan.phase >= Phases.DEFAULT ? { ...plan, after: 'beforeApplicationShutdown' } : plan,
    );
  const start = phasePlans(steps, steps.bootBeforeListen());
  const afterListen = planAfterListen(steps);

  // In the order of Boot#startComponents() and Shutdown#stopEverything().
  const hooks = new HookPlan(container, shutdown.hooksAhead);
  const destroyIf = (isDue: boolean): void => void (isDue && hooks.add('onModuleDestroy'));
  hooks.add('onModuleInit');
  const lowStarts = hooks.place(start.filter(({ phase }) => phase < Phases.DEFAULT));
  hooks.add('onApplicationBootstrap');
  const otherStarts = hooks.place(start.filter(({ phase }) => phase >= Phases.DEFAULT));
  destroyIf(stopOn === 'beforeApplicationShutdown');
  const stop = hooks.place([
    ...stopPlans(workers),
    ...stopPlans(beforeDestroy).map((plan): PhasePlan => ({ ...plan, before: 'onModuleDestroy' })),
  ]);
  destroyIf(stopOn === undefined);
  const middleStops = stopPlans(defaults).map((plan): PhasePlan =>
    plan.phase >= Phases.WORKERS ? { ...plan, after: 'onModuleDestroy' } : plan,
  );
  stop.push(...hooks.place(middleStops));
  destroyIf(stopOn === 'onModuleDestroy');
  hooks.add('beforeApplicationShutdown');
  stop.push(...hooks.place(latePlans(afterMiddleHooks)));
  hooks.addThoseAhead();
  stop.push(...hooks.place(latePlans(infrastructure)));
  hooks.add('onApplicationShutdown');

  const started = new Set(
    [...start, ...(afterListen?.start ?? [])].flatMap(({ components }) =>
      components.map(({ id }) => id),
    ),
  );
  const { phases, untangled } = steps;
  const { graph } = steps.exploration;
  const skipped = new Set(steps.skipped);
  const subject = (id: number): PlanSubject => subjectOf(steps, id);
  return {
    start: [...lowStarts, ...otherStarts],
    stop,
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
    ...(afterListen && { afterListen }),
    ...(hooks.listed.length > 0 && { hooks: hooks.listed }),
  };
}

function planAfterListen(steps: StepGraph): LifecyclePlan['afterListen'] {
  const stop = phasePlans(steps, steps.stopAfterListen());
  if (stop.length === 0) return undefined;
  const { groups, placements } = steps.bootAfterListen();
  const running = new Set(membersOf(steps.bootBeforeListen().groups));
  const due = groups.map((group) => only(group, { has: (each) => !running.has(each) }));
  return { start: phasePlans(steps, { groups: due, placements }), stop };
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
