import { reachableFrom, reverse } from '../common/graph.js';
import type { Entrance } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { AppProvider } from '../nest/app-provider.js';
import { assertNoneNeedsThePort } from './after-listen-check.js';
import type { Component } from './component.js';
import { Drain } from './drain.js';
import type { Exploration } from './exploration.js';
import {
  type NodePhases,
  planStart,
  planStop,
  type Schedule,
  untangle,
  type UntangledGraph,
} from './planner.js';

export type ComponentFilter = (component: Component) => boolean;

/**
 * Who needs whom, among the components and their phases as they are at one moment. The boot, the
 * shutdown, the plan and the warnings all ask here.
 */
export class StepGraph {
  readonly untangled: UntangledGraph;
  private initialised?: ReadonlySet<AppProvider>;
  private readonly needs = new Map<AppProvider, Set<Component>>();

  constructor(
    readonly exploration: Exploration,
    readonly components: readonly Component[],
    /** The phase of each node. A component that a subclass has filtered out has none. */
    readonly phases: NodePhases,
    private readonly skipPhases?: ReadonlySet<number>,
    private readonly isPortOpen: () => boolean = () => false,
  ) {
    this.untangled = untangle(exploration.graph.dependencies, phases);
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

  /** The providers whose `onModuleInit` Nest calls. */
  get withInit(): ReadonlySet<AppProvider> {
    return (this.initialised ??= new Set(this.exploration.providersWithHook('onModuleInit')));
  }

  boot(filter: ComponentFilter = () => true): Schedule<Component> {
    return this.inTwoRounds(filter, (each) => this.planBoot(each));
  }

  bootBeforeListen(): Schedule<Component> {
    return this.planBoot(({ isAfterListen }) => !isAfterListen);
  }

  bootAfterListen(): Schedule<Component> {
    return this.planBoot(({ isAfterListen }) => isAfterListen);
  }

  start(filter: ComponentFilter): Schedule<Component> {
    return this.inTwoRounds(filter, (each) => this.planStart(each));
  }

  stop(filter: ComponentFilter): Schedule<Component> {
    const ordinary = this.membersOf((each) => !each.isAfterListen && filter(each));
    const { groups, placements } = planStop(this.untangled, this.phases, ordinary);
    return { groups: [...this.stopAfterListen(filter).groups, ...groups], placements };
  }

  /**
   * Plans the stops of the `afterListen` components. They stop before all others, so only their own
   * phases count.
   */
  stopAfterListen(filter: ComponentFilter = () => true): Schedule<Component> {
    const nodes = new Set(this.nodesOf(({ isAfterListen }) => isAfterListen));
    if (nodes.size === 0) return { groups: [], placements: [] };
    const members = this.membersOf((each) => each.isAfterListen && filter(each));
    return planStop(this.untangled, this.phasesOf(nodes), members);
  }

  /**
   * Plans the stops and the drains. Each entrance is one more node, which depends on the components
   * that its handlers need. So an entrance drains before those components stop.
   */
  stopWithDrains(gate: Gate, filter: ComponentFilter = () => true): Schedule<Component> {
    const { entrances } = gate;
    const { dependencies, order, cycles } = this.untangled;
    const first = dependencies.length;
    const graph: UntangledGraph = {
      dependencies: [
        ...dependencies,
        ...entrances.map((entrance) =>
          this.nodesOutlasting(gate, entrance).filter(
            (node) => !this.components[node].isAfterListen,
          ),
        ),
      ],
      order: [...order, ...entrances.map((_, index) => first + index)],
      cycles,
    };
    const phases = graph.dependencies.map(
      (_, node) => entrances[node - first]?.source.phase ?? this.phases[node],
    );
    const componentAt = this.membersOf((each) => !each.isAfterListen && filter(each));
    return planStop(graph, phases, (node, phase) =>
      node < first ? componentAt(node) : new Drain(gate, entrances[node - first], phase),
    );
  }

  /** The components that some handlers use, and those that the provider of their package uses. */
  neededBy(providers: readonly AppProvider[], packageProvider?: AppProvider): Component[] {
    return this.nodesNeededBy(providers, packageProvider).map((node) => this.components[node]);
  }

  /** Work that injects a bus may send an event or a command, whose handler needs components of its own. */
  withHandlersOfBuses({ handlersOfBuses }: Gate, providers: readonly AppProvider[]): AppProvider[] {
    const handlersBehind = (senders: readonly AppProvider[]): AppProvider[] =>
      this.exploration
        .providersUnder(senders)
        .flatMap((each) => handlersOfBuses.get(each)?.() ?? []);
    const handlers = handlersOfBuses.size > 0 ? handlersBehind(providers) : [];
    // A command's handler may emit an event on another bus.
    return [...new Set([...providers, ...handlers, ...handlersBehind(handlers)])];
  }

  isNeededBy(provider: AppProvider, component: Component): boolean {
    const needs = this.needs.get(provider) ?? new Set(this.neededBy([provider]));
    this.needs.set(provider, needs);
    return needs.has(component);
  }

  /** For each component that depends on any of the matching ones, the nearest such. */
  dependentsOf(filter: ComponentFilter): Map<Component, Component> {
    const found = new Map<Component, Component>();
    const origins = new Map(this.nodesOf(filter).map((node) => [node, this.components[node]]));
    const dependents = origins.size > 0 ? reverse(this.untangled.dependencies) : [];
    for (const [node, origin] of origins) {
      for (const dependent of dependents[node]) {
        if (dependent < this.components.length) found.set(this.components[dependent], origin);
        if (!origins.has(dependent)) origins.set(dependent, origin);
      }
    }
    return found;
  }

  /** The components that are these providers, or that they depend on. */
  under(providers: readonly AppProvider[]): Component[] {
    return this.exploration.componentsUnder(providers).map((node) => this.components[node]);
  }

  /** The components that these providers depend on. */
  strictlyUnder(providers: readonly AppProvider[]): Component[] {
    return this.under(this.exploration.directlyUnder(providers));
  }

  /** The components that depend on any of these providers. */
  above(providers: readonly AppProvider[]): Component[] {
    return this.exploration.componentsAbove(providers).map((node) => this.components[node]);
  }

  /** These components and providers, and all providers that they depend on. */
  providersUnder(
    components: readonly Component[],
    providers: readonly AppProvider[],
  ): Set<AppProvider> {
    const { exploration } = this;
    const nodes = this.nodesAmong(components);
    return new Set([
      ...nodes.flatMap((node) => exploration.providerAt(node) ?? []),
      ...exploration.dependentsAmong(nodes).keys(),
      ...exploration.providersUnder(providers),
    ]);
  }

  /** For each provider that any of these components depends on, the nearest such component. */
  findDependents(components: readonly Component[]): Map<AppProvider, Component> {
    return this.withComponents(this.exploration.dependentsAmong(this.nodesAmong(components)));
  }

  /** For each of the providers that depends on any of these components, the nearest such component. */
  findDependencies(
    providers: readonly AppProvider[],
    among: readonly Component[],
  ): Map<AppProvider, Component> {
    if (providers.length === 0) return new Map();
    return this.withComponents(
      this.exploration.dependenciesAmong(this.nodesAmong(among), providers),
    );
  }

  /** The matching components, and all that they depend on. */
  withDependencies(filter: ComponentFilter): Set<Component> {
    const reached = reachableFrom(this.exploration.graph.dependencies, this.nodesOf(filter));
    return new Set(this.components.filter((_, node) => reached.has(node)));
  }

  /** What the boot starts of the matching components, with the `@Lifecycle()` components that those need. */
  private planBoot(filter: ComponentFilter): Schedule<Component> {
    const onDemand: ComponentFilter = ({ definition }) => definition.mark.startsOnDemand;
    const roots = new Set(this.nodesOf((component) => filter(component) && component.startsAtBoot));
    this.skipped.forEach((node) => roots.delete(node));
    // Untangling a cycle can cut the edge through which a root asked for another member.
    for (const cycle of this.untangled.cycles) {
      if (!cycle.some((node) => roots.has(node))) continue;
      for (const node of cycle) if (onDemand(this.components[node])) roots.add(node);
    }
    const members = this.membersOf((component, node) => roots.has(node) || onDemand(component));
    return planStart(this.untangled, this.phasesOf(roots), members);
  }

  private planStart(filter: ComponentFilter): Schedule<Component> {
    const roots = new Set(this.nodesOf(filter));
    const members = this.membersOf((_, node) => roots.has(node));
    return planStart(this.untangled, this.phasesOf(roots), members);
  }

  /** Plans the ordinary components, and then the `afterListen` ones if the port is open. */
  private inTwoRounds(
    filter: ComponentFilter,
    plan: (filter: ComponentFilter) => Schedule<Component>,
  ): Schedule<Component> {
    if (!this.components.some(({ isAfterListen }) => isAfterListen)) return plan(filter);
    assertNoneNeedsThePort(this, filter);
    const first = plan((each) => !each.isAfterListen && filter(each));
    if (!this.isPortOpen()) return first;
    const { groups } = plan((each) => each.isAfterListen && filter(each));
    return { ...first, groups: [...first.groups, ...groups] };
  }

  /**
   * The nodes of the components that some handlers use, and that their package's provider uses. A class
   * does not need itself, since its own start or stop may wait for one of its handlers.
   */
  private nodesNeededBy(
    providers: readonly AppProvider[],
    packageProvider?: AppProvider,
  ): number[] {
    const { exploration } = this;
    const under = (roots: readonly AppProvider[]): number[] =>
      exploration.componentsUnder(
        roots.flatMap((root) => [root, ...exploration.enhancersOf(root)]),
      );
    const instances = new Set(under(providers).map((node) => this.components[node].instance));
    const isComponent = ({ instance }: AppProvider): boolean => instances.has(instance);
    const others = providers.filter((provider) => !isComponent(provider));
    const ofComponents = providers
      .filter(isComponent)
      .flatMap((provider) =>
        under([provider]).filter((node) => !isOneOf([provider], this.components[node])),
      );
    return [
      ...new Set([
        ...under(packageProvider ? [...others, packageProvider] : others),
        ...ofComponents,
      ]),
    ];
  }

  /**
   * The nodes of the components that stop after an entrance has drained. A bus may lead to any of its
   * handlers, so what those use counts too, but never moves the drain to an earlier phase.
   */
  private nodesOutlasting(gate: Gate, { providers, source }: Entrance): number[] {
    const injected = this.nodesNeededBy([...providers], source.packageProvider);
    const withHandlers = this.withHandlersOfBuses(gate, [...providers]);
    if (withHandlers.length === providers.size) return injected;
    const isNoHigher = (node: number): boolean =>
      [...reachableFrom(this.exploration.graph.dependencies, [node])].every(
        (each) => (this.phases[each] ?? -Infinity) <= source.phase,
      );
    return [
      ...new Set([
        ...injected,
        ...this.nodesNeededBy(withHandlers).filter(
          (node) => this.phases[node] === source.phase && isNoHigher(node),
        ),
      ]),
    ];
  }

  /** The nodes of these components, in the given order. A drain has no node. */
  private nodesAmong(components: readonly Component[]): number[] {
    const nodes = new Map(this.components.map((component, node) => [component, node]));
    return components.flatMap((component) => nodes.get(component) ?? []);
  }

  private withComponents(nodes: ReadonlyMap<AppProvider, number>): Map<AppProvider, Component> {
    return new Map(Array.from(nodes, ([provider, node]) => [provider, this.components[node]]));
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

function isOneOf(providers: readonly AppProvider[], { instance }: Component): boolean {
  return providers.some((provider) => provider.instance === instance);
}
