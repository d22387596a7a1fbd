import { OrderedLifecycleError } from '../common/errors.js';
import { Deferred } from '../common/promises.js';
import { label } from '../common/text.js';
import type { Wiring } from '../construction/wiring.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { NestModule } from '../nest/nest-internals.js';
import type { ComponentDefinition, RegisteredDefinition } from './component-definition.js';
import {
  DECLARED_TWICE,
  discoverComponents,
  type DiscoveredDefinition,
  identityOf,
  invalidComponent,
} from './component-discovery.js';
import { Exploration } from './exploration.js';

/** Turns the container into a graph of components. Each instance is defined once, and then cached. */
export class ComponentExplorer {
  private readonly known = new Map<unknown, DiscoveredDefinition>();
  /** The providers of the components that came with a lazy load. */
  private readonly lazy = new Set<AppProvider>();
  /** The lazily loaded components whose load has not ended. */
  private readonly arriving = new Set<DiscoveredDefinition>();
  private readonly unused = new WeakSet<AppProvider>();
  private revision?: number;
  private isBuilt = false;
  private readonly building = new Deferred();

  constructor(readonly wiring: Wiring) {}

  get built(): Promise<void> {
    return this.building.promise;
  }

  /** Called when Nest makes an app or calls hooks, which means that it has finished building providers. */
  markBuilt(): void {
    this.isBuilt = true;
    this.building.resolve();
  }

  get lazyProviders(): AppProvider[] {
    return [...this.lazy];
  }

  get hasLazyComponents(): boolean {
    return this.lazy.size > 0;
  }

  get discovered(): DiscoveredDefinition[] {
    const { container } = this.wiring;
    if (this.revision !== container.revision) {
      if (!this.isBuilt) assertBuilt(container);
      discoverComponents(container, container.loadedCandidates).forEach((found) =>
        this.remember(found),
      );
      this.revision = container.revision;
    }
    return [...this.known.values()];
  }

  /** Checks the components of a lazy load, which count only once it has succeeded. */
  preview(providers: readonly AppProvider[]): DiscoveredDefinition[] {
    const found = discoverComponents(this.wiring.container, providers);
    for (const definition of found) {
      const known = this.known.get(identityOf(definition));
      if (known && definition.declaration && definition.declaration !== known.declaration) {
        throw invalidComponent(definition.provider, DECLARED_TWICE);
      }
      if (!known && !this.lazy.has(definition.provider)) this.arriving.add(definition);
      if (!known) this.lazy.add(definition.provider);
    }
    return found;
  }

  /**
   * Call this when a load of these modules has ended. If the load has only repeated an earlier one,
   * nobody uses the instances that it has built.
   */
  settleLazyLoad(modules: ReadonlySet<NestModule>, isRepeated: boolean): void {
    for (const definition of this.arriving) {
      if (!modules.has(definition.provider.host)) continue;
      this.arriving.delete(definition);
      if (!isRepeated) continue;
      this.unused.add(definition.provider);
      this.lazy.delete(definition.provider);
      this.known.delete(identityOf(definition));
    }
  }

  isLazyIn(modules: ReadonlySet<NestModule>, definition: ComponentDefinition): boolean {
    const { provider } = definition as Partial<DiscoveredDefinition>;
    return provider !== undefined && this.lazy.has(provider) && modules.has(provider.host);
  }

  /** A name means a component among `registered`. Any other token means a provider. */
  resolve(
    { dependsOn, site }: RegisteredDefinition,
    registered: ReadonlyMap<unknown, RegisteredDefinition>,
  ): (AppProvider | RegisteredDefinition)[] {
    return dependsOn.flatMap<AppProvider | RegisteredDefinition>((reference) => {
      const sibling = registered.get(reference);
      if (sibling && sibling.site !== site) return sibling;
      return this.wiring.container.require(reference, undefined, `dependsOn of ${site}`);
    });
  }

  explore(registered: ReadonlyMap<unknown, RegisteredDefinition>): Exploration {
    return new Exploration(this.wiring, this.discovered, [...registered.values()], (definition) =>
      this.resolve(definition, registered),
    );
  }

  private remember(found: DiscoveredDefinition): void {
    if (this.known.has(identityOf(found)) || this.unused.has(found.provider)) return;
    this.known.set(identityOf(found), found);
    this.wiring.container.movedHooks.add(
      found.instance,
      Object.values(found.movedHooks ?? {}).flat(),
    );
  }
}

function assertBuilt(container: AppContainer): void {
  const unbuilt = container.findUnbuilt();
  if (!unbuilt) return;
  throw new OrderedLifecycleError(
    'NOT_BUILT',
    `LifecycleProcessor cannot list the components while ${label(unbuilt)} is not built. Use it in onModuleInit or later, not in a constructor or a factory.`,
  );
}
