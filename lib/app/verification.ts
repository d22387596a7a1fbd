import type { MembersByCollection } from '../collections/append-only-collection.js';
import type { LinkedCollection } from '../collections/collection-providers.js';
import { assertNoStrayMembers } from '../collections/member-explorer.js';
import { logger } from '../common/logger.js';
import { label } from '../common/text.js';
import { assertRulesApplied } from '../construction/rule-checks.js';
import type { Wiring } from '../construction/wiring.js';
import { warnOfOnDemandProviders } from '../diagnostics/construction-warnings.js';
import { warnOfRepeatedClasses, warnOfShadowedMembers } from '../diagnostics/lost-members.js';
import { PROVIDE_ENTRANCE } from '../entrances/provide-entrance.js';
import type { DiscoveredDefinition } from '../lifecycle/component-discovery.js';
import type { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { PROVIDE_LIFECYCLE } from '../lifecycle/provide-lifecycle.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Declared } from '../nest/declaring-providers.js';

// The checks that need the instances, and so run after Nest has built the providers.

export async function verifyBoot(explorer: ComponentExplorer): Promise<void> {
  const { wiring } = explorer;
  const { loadedCandidates, middleware } = wiring.container;
  await awaitDeclaredValues(wiring, loadedCandidates);
  assertNoStrayMembers(wiring.container, middleware);
  explorer.preview(middleware);
  wiring.enhancers.check();
  verify(wiring, loadedCandidates, explorer.discovered, wiring.collections.all);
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
  verify(wiring, providers, components, linked, appended);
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

function verify(
  { collections, construction }: Wiring,
  providers: readonly AppProvider[],
  components: readonly DiscoveredDefinition[],
  linked: readonly LinkedCollection[],
  appended?: MembersByCollection,
): void {
  collections.checkBuilt(providers, linked, appended);
  assertRulesApplied(
    construction,
    providers,
    new Set(components.map(({ provider }) => provider.identity)),
  );

  const fresh = new Set(providers);
  const isNew = (provider: AppProvider): boolean => fresh.has(provider);
  for (const { collection } of linked) {
    warnOfShadowedMembers(collection.name, collection.members, isNew);
    warnOfRepeatedClasses(collection.name, collection.members, isNew);
  }
  appended?.forEach((members, name) => warnOfShadowedMembers(name, members, isNew));
  warnOfOnDemandProviders(construction.levels, providers);
}
