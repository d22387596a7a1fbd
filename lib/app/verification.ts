import type { MembersByCollection } from '../collections/append-only-collection.js';
import {
  hasCollections,
  type LinkedCollection,
  rankingOf,
} from '../collections/collection-providers.js';
import { assertMembersAreProviders } from '../collections/member-explorer.js';
import { logger } from '../common/logger.js';
import { label } from '../common/text.js';
import { assertRulesApplied } from '../construction/rule-checks.js';
import type { Wiring } from '../construction/wiring.js';
import { warnOfOnDemandProviders } from '../diagnostics/construction-warnings.js';
import { warnOfRepeatedClasses, warnOfShadowedMembers } from '../diagnostics/lost-members.js';
import {
  warnOfEnhancerFindings,
  warnOfLazyEnhancer,
  warnOfMistypedTargets,
} from '../diagnostics/member-order-warnings.js';
import { PROVIDE_ENTRANCE } from '../entrances/provide-entrance.js';
import type { DiscoveredDefinition } from '../lifecycle/component-discovery.js';
import type { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { PROVIDE_LIFECYCLE } from '../lifecycle/provide-lifecycle.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Declared } from '../nest/declaring-providers.js';
import { isEnhancerToken } from '../nest/enhancer-lists.js';

// The checks that need the instances, and so run after Nest has built the providers.

export async function verifyBoot(explorer: ComponentExplorer): Promise<void> {
  const { wiring } = explorer;
  const { loadedCandidates, middleware } = wiring.container;
  await awaitDeclaredValues(wiring, loadedCandidates);
  if (hasCollections()) {
    assertMembersAreProviders(wiring.container, middleware);
    wiring.collections.assertNoOrderedMiddleware(middleware);
    verifyCollections(wiring, loadedCandidates, wiring.collections.all);
  }
  explorer.preview(middleware);
  wiring.enhancers.check(warnOfEnhancerFindings);
  verifyConstruction(wiring, loadedCandidates, explorer.discovered);
}

export async function verifyLazyLoad(
  explorer: ComponentExplorer,
  providers: readonly AppProvider[],
  linked: readonly LinkedCollection[],
  appended?: MembersByCollection,
): Promise<void> {
  const { wiring } = explorer;
  await awaitDeclaredValues(wiring, providers);
  const components = explorer.preview(providers);
  verifyCollections(wiring, providers, linked, appended);
  verifyConstruction(wiring, providers, components);
  wiring.enhancers.findUnappliedOrders(providers).forEach(warnOfLazyEnhancer);
  for (const { declaredBy } of PROVIDE_ENTRANCE.findAll(wiring.container, providers)) {
    logger.warn(
      `${label(declaredBy)} is in a lazily loaded module, and only the boot opens an entrance. Move it to a module that the app imports.`,
    );
  }
  for (const component of components.filter(({ movedHooks }) => movedHooks?.start.length)) {
    logger.warn(
      `${label(component)} gets a moved start in a lazily loaded module, and only the boot calls a moved hook. Give provideLifecycle() a function, and call LifecycleProcessor#start().`,
    );
  }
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

function verifyCollections(
  { collections }: Wiring,
  providers: readonly AppProvider[],
  linked: readonly LinkedCollection[],
  appended?: MembersByCollection,
): void {
  collections.checkBuilt(providers, linked, appended);

  const fresh = new Set(providers);
  const isNew = (provider: AppProvider): boolean => fresh.has(provider);
  for (const entry of linked) {
    const { name, members } = entry.collection;
    if (members.length === 0) continue;
    warnOfShadowedMembers(name, members, isNew);
    if (isEnhancerToken(name)) continue;
    const ranking = rankingOf(entry);
    warnOfRepeatedClasses(name, ranking, isNew);
    warnOfMistypedTargets(name, ranking, isNew);
  }
  appended?.forEach((members, name) => warnOfShadowedMembers(name, members, isNew));
}

function verifyConstruction(
  { construction }: Wiring,
  providers: readonly AppProvider[],
  components: readonly DiscoveredDefinition[],
): void {
  const componentIdentities = new Set(components.map(({ provider }) => provider.identity));
  assertRulesApplied(construction, providers, componentIdentities);
  if (!construction.isEmpty) warnOfOnDemandProviders(construction.levels, providers);
}
