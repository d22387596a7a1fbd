import type { Component } from '../lifecycle/component.js';
import type { StepGraph } from '../lifecycle/step-graph.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Prerequisites } from './admissions.js';
import type { HookPrerequisites } from './hook-prerequisites.js';

/**
 * Finds what some handlers have to wait for. It plans the boot once for all entrances that ask, since
 * one plan for each entrance would make the boot quadratic.
 */
export class PrerequisiteFinder {
  /** The place of each component in the order of the boot. */
  private readonly places: ReadonlyMap<Component, number>;
  private readonly early: Component[];
  private readonly earlyInstances: ReadonlySet<unknown>;

  constructor(
    private readonly graph: StepGraph,
    private readonly hooks: HookPrerequisites,
  ) {
    const { groups } = graph.bootBeforeListen();
    const membersOf = (some: typeof groups): Component[] =>
      some.flatMap(({ members }) => members.filter((member) => member !== undefined));
    this.places = new Map(membersOf(groups).map((component, place) => [component, place]));
    this.early = membersOf(groups.filter(({ phase }) => phase < 0));
    this.earlyInstances = new Set(this.early.map(({ instance }) => instance));
  }

  find(providers: readonly AppProvider[], packageProvider?: AppProvider): Prerequisites {
    const { graph, places } = this;
    const injected = graph
      .neededBy(providers, packageProvider)
      .filter((component) => places.has(component))
      .sort((a, b) => (places.get(a) as number) - (places.get(b) as number));
    const used = graph.exploration.providersUnder(
      packageProvider ? [...providers, packageProvider] : providers,
    );
    return {
      early: this.earlyExcept(providers),
      components: [...injected],
      injected,
      hooks: this.hooks.of(used, graph.withInit),
    };
  }

  /** A handler does not wait for its own class, since the start of that class may wait for the handler. */
  private earlyExcept(providers: readonly AppProvider[]): Component[] {
    const own = new Set(providers.map(({ instance }) => instance));
    const hasEarly = [...own].some((instance) => this.earlyInstances.has(instance));
    return hasEarly ? this.early.filter(({ instance }) => !own.has(instance)) : this.early;
  }
}
