import { showError } from '../common/error-text.js';
import { logger } from '../common/logger.js';
import type { RegisteredDefinition } from './component-definition.js';
import type { ComponentExplorer } from './component-explorer.js';
import type { LifecycleComponent } from './component-status.js';
import { Component } from './component.js';
import { Exploration } from './exploration.js';
import { StepGraph } from './step-graph.js';

/** How a subclass of the processor chooses the components and their phases. */
export interface ComponentPolicy {
  components(): Iterable<LifecycleComponent>;
  phaseOf(component: LifecycleComponent): number;
}

/** All components of one app, from its container and from `register()`. */
export class ComponentRegistry {
  /** While this is false, no operation starts an `afterListen` component. */
  isPortOpen: boolean = false;
  private explored?: Exploration;
  private exploredRevision?: number;
  private lastGraph?: StepGraph;
  private components: Component[] = [];

  constructor(
    private readonly policy: ComponentPolicy,
    private readonly skipPhases: ReadonlySet<number>,
    /** The components from `register()`, by name. */
    private readonly registered: Map<unknown, RegisteredDefinition>,
    private readonly explorer: ComponentExplorer,
  ) {}

  get all(): Component[] {
    this.refresh();
    return [...this.components];
  }

  /** The components that were seen so far. That includes every component that was ever called. */
  get known(): readonly Component[] {
    return this.components;
  }

  /** The graph that the last operation has built. Reading it builds nothing. */
  get latestGraph(): StepGraph | undefined {
    return this.lastGraph;
  }

  /** An unknown token fails here, and not in every later operation. */
  register(definition: RegisteredDefinition): void {
    this.explorer.resolve(definition, this.registered);
    this.registered.set(definition.name, definition);
    this.exploredRevision = undefined;
  }

  /**
   * Builds the graph of the components. A started component stays in the graph, even if a subclass
   * filters it out by now.
   */
  graph(): StepGraph {
    const chosen = new Set(this.policy.components());
    this.refresh();
    const exploration = this.explored as Exploration;
    const { components, policy } = this;
    const phases = components.map((component) => {
      if (!chosen.has(component)) return component.isStarted ? component.knownPhase : undefined;
      return (component.knownPhase = component.checkPhase('its phase', policy.phaseOf(component)));
    });
    const last = this.lastGraph;
    if (
      last?.exploration === exploration &&
      phases.every((phase, node) => phase === last.phases[node])
    ) {
      return last;
    }
    const { skipPhases } = this;
    const isPortOpen = (): boolean => this.isPortOpen;
    return (this.lastGraph = new StepGraph(
      exploration,
      components,
      phases,
      skipPhases,
      isPortOpen,
    ));
  }

  /**
   * Like `graph()`, but it never throws. A stop has to go on, so after an error it uses the components
   * that were last known.
   */
  graphForStop(): StepGraph {
    try {
      return this.graph();
    } catch (error) {
      const { components } = this;
      if (components.length > 0) {
        logger.error(`Stopping by the last known phases: ${showError(error)}`);
      }
      const phases = components.map(({ knownPhase }) => knownPhase);
      return new StepGraph(this.explored ?? Exploration.ofNothing(), components, phases);
    }
  }

  private refresh(): void {
    const { explorer } = this;
    const { revision } = explorer.wiring.container;
    if (this.exploredRevision === revision) return;
    this.explored = explorer.explore(this.registered);
    this.exploredRevision = revision;
    const known = new Map(this.components.map((component) => [component.definition, component]));
    this.components = this.explored.graph.definitions.map(
      (definition) => known.get(definition) ?? new Component(definition),
    );
  }
}
