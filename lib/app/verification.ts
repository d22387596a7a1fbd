import type { Arrivals } from '../collections/growing-collection.js';
import type { LinkedCollection } from '../collections/linked-collection.js';
import { assertNoStrayMembers } from '../collections/member-explorer.js';
import { logger } from '../common/logger.js';
import { label } from '../common/text.js';
import { auditRules } from '../construction/rule-audit.js';
import type { Wiring } from '../construction/wiring.js';
import { PROVIDE_ENTRANCE } from '../entrances/provide-entrance.js';
import type { DiscoveredDefinition } from '../lifecycle/component-discovery.js';
import type { ComponentExplorer } from '../lifecycle/component-explorer.js';
import { PROVIDE_LIFECYCLE } from '../lifecycle/provide-lifecycle.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Declared } from '../nest/declaring-providers.js';

// The declarations that can be judged only when the instances exist.

export async function verifyBoot(explorer: ComponentExplorer): Promise<void> {
  const { wiring } = explorer;
  const { loadedCandidates, middleware } = wiring.container;
  await awaitDeclaredValues(wiring, loadedCandidates);
  assertNoStrayMembers(wiring.container, middleware);
  explorer.preview(middleware);
  wiring.enhancers.check();
  verify(wiring, loadedCandidates, explorer.discovered, []);
}

export async function verifyLazyLoad(
  explorer: ComponentExplorer,
  providers: readonly AppProvider[],
  linked: readonly LinkedCollection[],
  arrivals?: Arrivals,
): Promise<void> {
  const { wiring } = explorer;
  await awaitDeclaredValues(wiring, providers);
  const components = explorer.preview(providers);
  verify(wiring, providers, components, linked, arrivals);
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
  arrivals?: Arrivals,
): void {
  collections.checkBuilt(providers, linked, arrivals);
  auditRules(construction, providers, new Set(components.map(({ provider }) => provider.identity)));
}
