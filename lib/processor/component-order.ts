import { reachableFrom } from '../common/graph.js';
import type { ComponentGraph } from '../components/exploration.js';
import { planStart, planStop, type Schedule } from '../plan/planner.js';
import { type NodePhases, untangle, type UntangledGraph } from '../plan/untangle.js';
import type { Component } from '../runner/component.js';

export type ComponentFilter = (component: Component) => boolean;

const NO_ORDER: UntangledGraph = { dependencies: [], order: [], cycles: [] };

/** The ordering rule, applied to the components and their phases as they are at one moment. */
export class ComponentOrder {
  readonly untangled: UntangledGraph;

  constructor(
    readonly graph: ComponentGraph,
    readonly components: readonly Component[],
    /** By node. One that a subclass has filtered out has no phase. */
    readonly phases: NodePhases,
    private readonly skipPhases?: ReadonlySet<number>,
  ) {
    this.untangled = components.length > 0 ? untangle(graph.dependencies, phases) : NO_ORDER;
  }

  get managed(): Component[] {
    return this.components.filter((_, node) => this.phases[node] !== undefined);
  }

  /** The nodes of the components that the boot would start but for `skipPhases`. */
  get skipped(): number[] {
    const { skipPhases, phases, components } = this;
    if (!skipPhases?.size) return [];
    return [...phases.keys()].filter(
      (node) => skipPhases.has(phases[node] as number) && components[node].startsAtBoot,
    );
  }

  boot(): Schedule<Component> {
    if (this.components.length === 0) return { groups: [], placements: [] };
    const onDemand: ComponentFilter = ({ definition }) => definition.mark.startsOnDemand;
    const roots = new Set(this.nodesOf((component) => component.startsAtBoot));
    this.skipped.forEach((node) => roots.delete(node));
    // Untangling a cycle can cut the edge through which a root asked for another member.
    for (const cycle of this.untangled.cycles) {
      if (!cycle.some((node) => roots.has(node))) continue;
      for (const node of cycle) if (onDemand(this.components[node])) roots.add(node);
    }
    const members = this.membersOf((component, node) => roots.has(node) || onDemand(component));
    return planStart(this.untangled, this.phasesOf(roots), members);
  }

  /** The part of the boot that comes before Nest's bootstrap hooks. */
  bootBelowZero(): Schedule<Component>['groups'] {
    const isBelowZero = (phase: number | undefined): boolean => phase !== undefined && phase < 0;
    return this.phases.some(isBelowZero)
      ? this.boot().groups.filter(({ phase }) => isBelowZero(phase))
      : [];
  }

  start(filter: ComponentFilter): Schedule<Component> {
    const roots = new Set(this.nodesOf(filter));
    const members = this.membersOf((_, node) => roots.has(node));
    return planStart(this.untangled, this.phasesOf(roots), members);
  }

  stop(filter: ComponentFilter): Schedule<Component> {
    return planStop(this.untangled, this.phases, this.membersOf(filter));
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

  private membersOf(
    isCalled: (component: Component, node: number) => boolean,
  ): (node: number) => Component | undefined {
    const { components, phases } = this;
    return (node) =>
      phases[node] !== undefined && isCalled(components[node], node) ? components[node] : undefined;
  }
}
