import { type Edges, reachableFrom, reverse } from '../common/graph.js';
import { append } from '../common/multimap.js';
import type { Named } from '../common/text.js';
import type { Wiring } from '../construction/wiring.js';
import { AppProvider } from '../nest/app-provider.js';
import { type Hook, type HookOwner, peekHookOwners } from '../nest/hooks.js';
import type { Wrapper } from '../nest/nest-internals.js';
import type { ComponentDefinition, RegisteredDefinition } from './component-definition.js';
import type { DiscoveredDefinition } from './component-discovery.js';

/** The components and their dependencies as plain data, so that the planner needs nothing of Nest. */
export interface ComponentGraph {
  /** In registration order. A component's index here is its node. */
  readonly definitions: readonly ComponentDefinition[];
  /** The components, then the ordinary providers through which one depends on another. */
  readonly nodes: readonly Named[];
  readonly dependencies: Edges;
}

/** Most providers are only passed through, so they are not described. */
type Subject = Wrapper | RegisteredDefinition;

function subjectOf(target: AppProvider | RegisteredDefinition): Subject {
  return target instanceof AppProvider ? target.wrapper : target;
}

/** The components of an app at one moment, and all that they depend on. */
export class Exploration {
  readonly graph: ComponentGraph;
  /** The components come first, so that they have the same nodes as in `graph`. */
  private readonly subjects: Subject[];
  private readonly nodes: Map<Subject, number>;
  private readonly edges: number[][] = [];
  /**
   * Nobody injects a module's class. But its moved hook opens or closes what the module exports, as that
   * of TypeORM does. So those providers depend on the class.
   */
  private readonly modulesOfExports = new Map<Wrapper, Wrapper>();

  constructor(
    private readonly wiring: Wiring | undefined,
    discovered: readonly DiscoveredDefinition[],
    registered: readonly RegisteredDefinition[],
    resolve: (definition: RegisteredDefinition) => (AppProvider | RegisteredDefinition)[],
  ) {
    const subjects = (this.subjects = [
      ...discovered.map(({ provider }) => provider.wrapper),
      ...registered,
    ]);
    const nodes = (this.nodes = new Map(subjects.map((subject, node) => [subject, node])));
    discovered.forEach(({ aliases }, node) =>
      aliases.forEach((alias) => nodes.set(alias.wrapper, node)),
    );

    for (const { provider, movedHooks } of discovered) {
      if (!movedHooks || provider.role !== 'module') continue;
      const { providers, exports } = provider.host;
      for (const [token, wrapper] of providers) {
        if (exports.has(token) && !nodes.has(wrapper)) {
          this.modulesOfExports.set(wrapper, provider.wrapper);
        }
      }
    }

    const nodeOf = (subject: Subject): number => {
      let node = nodes.get(subject);
      if (node === undefined) nodes.set(subject, (node = subjects.push(subject) - 1));
      return node;
    };
    // The list grows during the loop, as dependencies are found.
    for (let node = 0; node < subjects.length; node++) {
      const subject = subjects[node];
      const targets =
        'site' in subject ? resolve(subject).map(subjectOf) : this.dependenciesOf(subject);
      const edges = targets.map(nodeOf);
      discovered[node]?.dependsOn.forEach((target) => edges.push(nodeOf(target.wrapper)));
      this.edges.push(edges.includes(node) ? edges.filter((target) => target !== node) : edges);
    }
    this.graph = this.prune([...discovered, ...registered]);
  }

  /** An empty exploration, for a processor that could never list its components. */
  static ofNothing(): Exploration {
    return new Exploration(undefined, [], [], () => []);
  }

  hookOwners(hook: Hook): HookOwner[] {
    return this.wiring ? peekHookOwners(this.wiring.container, hook) : [];
  }

  providersWithHook(hook: Hook): AppProvider[] {
    return this.hookOwners(hook).map(({ provider }) => provider);
  }

  /** For each provider that any of these components depends on, the node of the nearest such component. */
  dependentsAmong(components: readonly number[]): Map<AppProvider, number> {
    const origins = new Map(components.map((node) => [node, node]));
    const dependents = new Map<AppProvider, number>();
    for (const [node, origin] of origins) {
      for (const target of this.edges[node]) {
        const provider = this.providerAt(target);
        if (provider && !dependents.has(provider)) dependents.set(provider, origin);
        if (!origins.has(target)) origins.set(target, origin);
      }
    }
    return dependents;
  }

  /** The nodes of the components that depend on any of these providers. */
  componentsAbove(providers: readonly AppProvider[]): number[] {
    const nodes = providers.flatMap(({ wrapper }) => this.nodes.get(wrapper) ?? []);
    if (nodes.length === 0) return [];
    const dependents = reverse(this.edges);
    const reached = reachableFrom(
      dependents,
      nodes.flatMap((node) => dependents[node]),
    );
    return [...reached].filter((node) => node < this.graph.definitions.length);
  }

  /** What these providers inject, or name in `@DependsOn()`. */
  directlyUnder(providers: readonly AppProvider[]): AppProvider[] {
    return providers
      .flatMap(({ wrapper }) => this.targetsOf(wrapper))
      .flatMap((target) => this.describe(target) ?? []);
  }

  /** The guards, interceptors, pipes and filters that a controller or a gateway names in its decorators. */
  enhancersOf({ wrapper }: AppProvider): AppProvider[] {
    return (wrapper.getEnhancersMetadata() ?? []).flatMap((each) => this.describe(each) ?? []);
  }

  /** These providers and all that they depend on, components or not. */
  providersUnder(providers: readonly AppProvider[]): AppProvider[] {
    const reached = new Set(providers.map(({ wrapper }) => wrapper));
    for (const wrapper of reached) {
      this.dependenciesOf(wrapper).forEach((target) => reached.add(target));
    }
    return [...reached].flatMap((wrapper) => this.wiring?.container.describe(wrapper) ?? []);
  }

  /** For each of the providers that depends on any of these components, the node of the nearest such component. */
  dependenciesAmong(
    components: readonly number[],
    providers: readonly AppProvider[],
  ): Map<AppProvider, number> {
    const dependents = new Map<Subject, Subject[]>();
    const reached = new Set<Subject>(providers.map(({ wrapper }) => wrapper));
    for (const subject of reached) {
      for (const target of this.targetsOf(subject)) {
        append(dependents, target, subject);
        reached.add(target);
      }
    }
    const origins = new Map(components.map((node) => [this.subjects[node], node]));
    const nearest = new Map<Subject, number>();
    for (const [subject, origin] of origins) {
      for (const dependent of dependents.get(subject) ?? []) {
        if (!nearest.has(dependent)) nearest.set(dependent, origin);
        if (!origins.has(dependent)) origins.set(dependent, origin);
      }
    }
    return new Map(
      providers.flatMap((provider) => {
        const node = nearest.get(provider.wrapper);
        return node === undefined ? [] : [[provider, node] as const];
      }),
    );
  }

  /** The nodes of the components that are these providers, or that they depend on. */
  componentsUnder(providers: readonly AppProvider[]): number[] {
    const known: number[] = [];
    const reached = new Set(providers.map(({ wrapper }) => wrapper));
    for (const wrapper of reached) {
      const node = this.nodes.get(wrapper);
      if (node !== undefined) known.push(node);
      else this.dependenciesOf(wrapper).forEach((target) => reached.add(target));
    }
    const { length } = this.graph.definitions;
    return [...reachableFrom(this.edges, known)].filter((node) => node < length);
  }

  private dependenciesOf(wrapper: Wrapper): Wrapper[] {
    const dependencies = this.wiring?.dependenciesOf(wrapper) ?? [];
    const module = this.modulesOfExports.get(wrapper);
    return module ? [...dependencies, module] : dependencies;
  }

  private targetsOf(subject: Subject): Subject[] {
    const node = this.nodes.get(subject);
    return node === undefined
      ? this.dependenciesOf(subject as Wrapper)
      : this.edges[node].map((target) => this.subjects[target]);
  }

  /** A component from `register()` has no provider. */
  providerAt(node: number): AppProvider | undefined {
    return this.describe(this.subjects[node]);
  }

  private describe(subject: Subject): AppProvider | undefined {
    return 'site' in subject ? undefined : this.wiring?.container.describe(subject);
  }

  /** Drops the ordinary providers that lead to no component, which are most of them. */
  private prune(definitions: readonly ComponentDefinition[]): ComponentGraph {
    const kept = [...reachableFrom(reverse(this.edges), definitions.keys())];
    const renumbered = new Int32Array(this.edges.length).fill(-1);
    kept.forEach((node, index) => (renumbered[node] = index));
    const keptTargetsOf = (node: number): number[] => {
      const targets = this.edges[node]
        .map((target) => renumbered[target])
        .filter((target) => target >= 0);
      return targets.length > 1 ? [...new Set(targets)] : targets;
    };
    return {
      definitions,
      nodes: kept.map(
        (node) =>
          definitions[node] ?? (this.wiring as Wiring).nameOf(this.providerAt(node) as AppProvider),
      ),
      dependencies: kept.map(keptTargetsOf),
    };
  }
}
