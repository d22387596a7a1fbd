import type { MembersByCollection } from '../collections/append-only-collection.js';
import { hasCollections, type LinkedCollection } from '../collections/collection-providers.js';
import type { EnhancerFindings } from '../collections/global-enhancers.js';
import { assertMembersAreProviders } from '../collections/member-explorer.js';
import { assertRulesApplied } from '../construction/rule-checks.js';
import type { Wiring } from '../construction/wiring.js';
import { PROVIDE_ENTRANCE } from '../entrances/provide-entrance.js';
import type { DiscoveredDefinition } from '../lifecycle/component-discovery.js';
import type { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { PROVIDE_LIFECYCLE } from '../lifecycle/provide-lifecycle.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Declared } from '../nest/declaring-providers.js';
import { assertNoSecondProcessor, assertOneLibrary } from './mistakes.js';

// The checks that need the instances, and so run after Nest has built the providers.

/** What the boot, or one lazy load, has built. */
export interface BuiltProviders {
  readonly providers: readonly AppProvider[];
  readonly linked: readonly LinkedCollection[];
  /** The members that a lazy load has added to collections without linking those anew. */
  readonly appended?: MembersByCollection;
}

/** Watches how Nest builds an app, and changes nothing. lib/diagnostics has the warnings. */
export interface LinkObserver {
  /** Nest is building providers until the promise settles. */
  onBuilding(built: Promise<void>): void;
  onLinked(linked: readonly LinkedCollection[]): void;
  onEnhancerFindings(findings: EnhancerFindings): void;
  onVerified(built: BuiltProviders): void;
  onLazyLoad(providers: readonly AppProvider[], components: readonly DiscoveredDefinition[]): void;
}

export async function verifyBoot(
  explorer: ComponentExplorer,
  observer: LinkObserver,
): Promise<void> {
  const { wiring } = explorer;
  const { container, collections, enhancers } = wiring;
  const { loadedCandidates: providers, middleware } = container;
  assertNoSecondProcessor(container);
  await awaitDeclaredValues(wiring, providers);
  assertOneLibrary(providers);
  const linked = hasCollections() ? collections.all : [];
  if (hasCollections()) {
    assertMembersAreProviders(container, middleware);
    collections.assertNoOrderedMiddleware(middleware);
    collections.checkBuilt(providers, linked);
  }
  explorer.preview(middleware);
  enhancers.check((findings) => observer.onEnhancerFindings(findings));
  verifyConstruction(wiring, providers, explorer.discovered);
  observer.onVerified({ providers, linked });
}

export async function verifyLazyLoad(
  explorer: ComponentExplorer,
  observer: LinkObserver,
  built: BuiltProviders,
): Promise<void> {
  const { wiring } = explorer;
  const { providers, linked, appended } = built;
  await awaitDeclaredValues(wiring, providers);
  assertOneLibrary(providers);
  const components = explorer.preview(providers);
  wiring.collections.checkBuilt(providers, linked, appended);
  verifyConstruction(wiring, providers, components);
  observer.onVerified(built);
  observer.onLazyLoad(providers, components);
}

/** Awaits each promise in a `useValue` that `provideLifecycle()` or `provideEntrance()` names. */
export function awaitDeclaredValues(
  { container }: Wiring,
  providers: readonly AppProvider[],
): Promise<unknown> {
  const declared = [PROVIDE_LIFECYCLE, PROVIDE_ENTRANCE].flatMap<Declared<unknown>>((kind) =>
    kind.findAll(container, providers),
  );
  return Promise.all(declared.map(({ provider }) => provider.awaitPromisedValue()));
}

function verifyConstruction(
  { construction }: Wiring,
  providers: readonly AppProvider[],
  components: readonly DiscoveredDefinition[],
): void {
  const componentIdentities = new Set(components.map(({ provider }) => provider.identity));
  assertRulesApplied(construction, providers, componentIdentities);
}
