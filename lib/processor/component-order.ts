import { type Edges, Frontier, reachableFrom } from '../common/graph.js';
import type { ComponentGraph } from '../components/component-graph.js';
import type { Component } from '../runner/component.js';
import { planStart, planStop, type Schedule } from '../plan/planner.js';
import { type NodePhases, untangle, type UntangledGraph } from '../plan/untangle.js';

/** One phase of one operation, ready to run. */
export interface Stage {
  readonly phase: number;
  /** In registration order. An empty slot only passes on the order between others. */
  readonly slots: readonly (Component | undefined)[];
  readonly waitsFor: Edges;
}

export interface Itinerary extends Schedule {
  readonly stages: readonly Stage[];
}

export type ComponentFilter = (component: Component) => boolean;

/** Hands out a stage's slots in the order of the calls. */
export function frontierOf({ slots, waitsFor }: Stage): Frontier {
  return new Frontier(waitsFor, (a, b) => (slots[a] ? a : -1) - (slots[b] ? b : -1));
}

/** The components and their phases at one moment, and the schedules that follow from them. */
export class Survey {
  readonly untangled: UntangledGraph;

  constructor(
    readonly graph: ComponentGraph,
    /** By node. One that a subclass has filtered out has no phase. */
    readonly components: readonly Component[],
    readonly phases: NodePhases,
  ) {
    this.untangled = untangle(graph.dependencies, phases);
  }

  get managed(): Component[] {
    return this.components.filter((_, node) => this.phases[node] !== undefined);
  }

  boot(): Itinerary {
    const onDemand = (node: number): boolean =>
      this.components[node].definition.mark.startsOnDemand;
    const roots = new Set(this.nodesOf((component) => component.startsAtBoot));
    // Untangling a cycle can cut the edge through which a root asked for another member.
    for (const cycle of this.untangled.cycles) {
      if (cycle.some((node) => roots.has(node))) {
        cycle.filter(onDemand).forEach((node) => roots.add(node));
      }
    }
    return this.itinerary(
      planStart(this.untangled, this.phasesOf(roots)),
      (node) => roots.has(node) || onDemand(node),
    );
  }

  /** The part of the boot that comes before Nest's bootstrap hooks. */
  bootBelowZero(): Stage[] {
    const isBelowZero = (phase: number | undefined): boolean => phase !== undefined && phase < 0;
    return this.phases.some(isBelowZero)
      ? this.boot().stages.filter(({ phase }) => isBelowZero(phase))
      : [];
  }

  start(filter: ComponentFilter): Itinerary {
    const roots = new Set(this.nodesOf(filter));
    return this.itinerary(planStart(this.untangled, this.phasesOf(roots)), (node) =>
      roots.has(node),
    );
  }

  stop(filter: ComponentFilter): Itinerary {
    return this.itinerary(planStop(this.untangled, this.phases), (node) =>
      filter(this.components[node]),
    );
  }

  /** The matching components, and all that they depend on. */
  withDependencies(filter: ComponentFilter): Set<Component> {
    const reached = reachableFrom(this.graph.dependencies, this.nodesOf(filter));
    return new Set(this.components.filter((_, node) => reached.has(node)));
  }

  private nodesOf(filter: ComponentFilter): number[] {
    return [...this.components.keys()].filter(
      (node) => this.phases[node] !== undefined && filter(this.components[node]),
    );
  }

  private phasesOf(nodes: ReadonlySet<number>): NodePhases {
    return this.phases.map((phase, node) => (nodes.has(node) ? phase : undefined));
  }

  private itinerary(schedule: Schedule, isCalled: (node: number) => boolean): Itinerary {
    const slotOf = (node: number): Component | undefined =>
      this.phases[node] !== undefined && isCalled(node) ? this.components[node] : undefined;
    const stages = schedule.steps.map(({ phase, nodes, waitsFor }) => ({
      phase,
      waitsFor,
      slots: nodes.map(slotOf),
    }));
    return { ...schedule, stages };
  }
}
