import type { BuiltProviders, LinkObserver } from '../app/verification.js';
import {
  hasCollections,
  type LinkedCollection,
  rankingOf,
} from '../collections/collection-providers.js';
import type { EnhancerFindings } from '../collections/global-enhancers.js';
import { logger } from '../common/logger.js';
import { label } from '../common/text.js';
import type { Wiring } from '../construction/wiring.js';
import { PROVIDE_ENTRANCE } from '../entrances/provide-entrance.js';
import type { DiscoveredDefinition } from '../lifecycle/component-discovery.js';
import type { AppProvider } from '../nest/app-provider.js';
import { isEnhancerToken } from '../nest/enhancer-lists.js';
import { nameForUser } from '../nest/own-modules.js';
import { CollectionTypos } from './collection-typos.js';
import { ConstructionWatch, warnOfOnDemandProviders } from './construction-warnings.js';
import {
  warnOfLaterResults,
  warnOfRepeatedClasses,
  warnOfShadowedMembers,
} from './lost-members.js';
import {
  warnOfEnhancerFindings,
  warnOfLazyEnhancer,
  warnOfMistypedTargets,
} from './member-order-warnings.js';

/** The warnings about collections, construction rules and lazily loaded modules. */
export class LinkWarnings implements LinkObserver {
  private readonly watch: ConstructionWatch;
  private readonly typos: CollectionTypos;

  constructor(
    private readonly wiring: Wiring,
    heldBackOnDemand: () => AppProvider[],
  ) {
    this.watch = new ConstructionWatch(wiring, heldBackOnDemand);
    this.typos = new CollectionTypos(wiring.collections);
  }

  onBuilding(built: Promise<void>): void {
    this.watch.watch(built);
  }

  onLinked(linked: readonly LinkedCollection[]): void {
    this.typos.check(linked);
  }

  onEnhancerFindings(findings: EnhancerFindings): void {
    warnOfEnhancerFindings(findings);
  }

  onVerified({ providers, linked, appended }: BuiltProviders): void {
    const { collections, construction } = this.wiring;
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
    for (const factory of hasCollections() ? providers.filter(isOnDemandFactory) : []) {
      warnOfLaterResults(factory, collections);
    }
    if (!construction.isEmpty) warnOfOnDemandProviders(construction.levels, providers);
  }

  onLazyLoad(providers: readonly AppProvider[], components: readonly DiscoveredDefinition[]): void {
    const { enhancers, container } = this.wiring;
    enhancers.findUnappliedOrders(providers).forEach(warnOfLazyEnhancer);
    for (const { declaredBy } of PROVIDE_ENTRANCE.findAll(container, providers)) {
      logger.warn(
        `${label(declaredBy)} is in a lazily loaded module, and only the boot opens an entrance. Move it to a module that the app imports.`,
      );
    }
    for (const component of components.filter(({ movedHooks }) => movedHooks?.start.length)) {
      logger.warn(
        `${label(component)} gets a moved start in a lazily loaded module, and only the boot calls a moved hook. Give provideLifecycle() a function in its place.`,
      );
    }
  }
}

function isOnDemandFactory(provider: AppProvider): boolean {
  const { supply, isOverridden, wrapper } = provider;
  return supply === 'factory' && !isOverridden && !provider.isSingleton && !!nameForUser(wrapper);
}
