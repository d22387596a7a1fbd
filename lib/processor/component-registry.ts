import { ArgumentChecks } from '../common/argument-checks.js';
import { logger } from '../common/logger.js';
import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';
import { showError } from '../common/text.js';
import type { ComponentExplorer } from '../components/component-explorer.js';
import { type Exploration, NO_COMPONENTS } from '../components/exploration.js';
import type { Intake } from '../intake/intake.js';
import type { AppProvider } from '../nest/app-provider.js';
import { HookOwners } from '../nest/hook-owners.js';
import type { RegisteredDefinition } from '../components/component-registration.js';
import type { LifecyclePlan } from '../plan/lifecycle-plan.js';
import { Component } from '../runner/component.js';
import type { LifecycleComponent } from '../runner/component-status.js';
import { buildPlan } from './plan-builder.js';
import { ComponentOrder } from './component-order.js';

/** The say that the options and a subclass of the processor have. */
export interface ComponentPolicy {
  components(): Iterable<LifecycleComponent>;
  phaseOf(component: LifecycleComponent): number;
  readonly skipPhases: ReadonlySet<number>;
}

/** All components of one app, from its container and from `register()`. */
export class ComponentRegistry {
  private explored?: Exploration;
  private exploredRevision?: number;
  private lastOrder?: ComponentOrder;
  private components: Component[] = [];

  constructor(
    private readonly policy: ComponentPolicy,
    /** By name. */
    private readonly registered: Map<unknown, RegisteredDefinition>,
    /** Missing while the processor belongs to no app. */
    private readonly explorer?: ComponentExplorer,
  ) {}

  get all(): Component[] {
    this.refresh();
    return [...this.components];
  }

  /** Those seen so far, which includes all that were ever called. */
  get known(): readonly Component[] {
    return this.components;
  }

  get exploration(): Exploration {
    this.refresh();
    return this.explored as Exploration;
  }

  register(definition: RegisteredDefinition): void {
    if (this.registered.has(definition.name)) {
      throw new ArgumentChecks(definition.site).error('that name is taken. Choose another.');
    }
    // An unknown token fails here, and not in every later operation.
    this.explorer?.resolve(definition, this.registered);
    this.registered.set(definition.name, definition);
    this.exploredRevision = undefined;
  }

  /** What the processor has started stays in, even if a subclass filters it out by now. */
  order(): ComponentOrder {
    const chosen = new Set(this.policy.components());
    const { graph } = this.exploration;
    const { components, policy } = this;
    const phases = components.map((component) => {
      if (!chosen.has(component)) return component.isStarted ? component.knownPhase : undefined;
      return (component.knownPhase = component.checkPhase('its phase', policy.phaseOf(component)));
    });
    const last = this.lastOrder;
    if (last?.graph === graph && phases.every((phase, node) => phase === last.phases[node])) {
      return last;
    }
    return (this.lastOrder = new ComponentOrder(graph, components, phases, policy.skipPhases));
  }

  /** A stop has to go on, so after an error it uses what was last known. */
  orderForStop(): ComponentOrder {
    try {
      return this.order();
    } catch (error) {
      const { components } = this;
      if (components.length > 0) {
        logger.error(`Stopping by the last known phases: ${showError(error)}`);
      }
      return new ComponentOrder(
        this.explored?.graph ?? NO_COMPONENTS,
        components,
        components.map(({ knownPhase }) => knownPhase),
      );
    }
  }

  /** Of those seen so far: the components that are these providers, or that they depend on. */
  under(providers: readonly AppProvider[]): Component[] {
    return this.explored?.componentsUnder(providers).map((node) => this.components[node]) ?? [];
  }

  /** The same without the providers themselves, whose own start or stop may wait for a handler. */
  neededBy(providers: readonly AppProvider[]): Component[] {
    if (providers.length === 0) return [];
    return this.under(providers).filter((component) => !isOneOf(providers, component));
  }

  /** What the boot starts below phase 0, or for the sake of these providers' handlers. */
  prerequisitesOf(providers: readonly AppProvider[]): Component[] {
    const { groups } = this.order().boot();
    const needed = new Set(this.neededBy(providers));
    return groups.flatMap(({ phase, members }) =>
      members.filter(
        (member): member is Component =>
          member !== undefined &&
          (needed.has(member) || (phase < 0 && !isOneOf(providers, member))),
      ),
    );
  }

  /** The components that have an `onModuleDestroy`, or that a provider with one depends on. */
  neededByDestroyHooks(): Set<Component> {
    const owners = new HookOwners(this.requireExplorer().wiring.container, ['onModuleDestroy']);
    return new Set(this.under(owners.of('onModuleDestroy').map((each) => owners.describe(each))));
  }

  plan(intake: Intake): LifecyclePlan {
    return { ...buildPlan(this, intake), ...this.requireExplorer().wiring.plan() };
  }

  private refresh(): void {
    const explorer = this.requireExplorer();
    const { revision } = explorer.wiring.container;
    if (this.exploredRevision === revision) return;
    this.explored = explorer.explore(this.registered);
    this.exploredRevision = revision;
    const known = new Map(this.components.map((component) => [component.definition, component]));
    this.components = this.explored.graph.definitions.map(
      (definition) => known.get(definition) ?? new Component(definition),
    );
  }

  private requireExplorer(): ComponentExplorer {
    if (this.explorer) return this.explorer;
    throw new OrderedLifecycleError(
      'NOT_BUILT',
      'This LifecycleProcessor belongs to no app yet. Inject the one that OrderedLifecycleModule.forRoot() provides, name a subclass in its "processor" option, and use it in onModuleInit or later.',
    );
  }
}

function isOneOf(providers: readonly AppProvider[], { instance }: Component): boolean {
  return providers.some((provider) => provider.instance === instance);
}
