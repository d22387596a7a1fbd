import { logger } from '../common/logger.js';
import { label, quote, summarize } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { createCollector } from '../nest/collector.js';
import { injectedBy } from '../nest/injections.js';
import { decoratesInstances } from '../nest/instance-identity.js';
import type { NestModule } from '../nest/nest-internals.js';
import { type ProviderSlots, StagedSlots } from '../nest/provider-slots.js';
import type { CollectionContents } from './collection-contents.js';
import type { CollectionPlan } from './collection-plan.js';
import { knownCollections, tokensOf } from './collection-providers.js';
import { Collection } from './collection.js';
import { isEnhancerToken } from './enhancer-tokens.js';
import { type Arrivals, GrowingCollection, isPlain } from './growing-collection.js';
import { contentsOf, type LinkedCollection } from './linked-collection.js';
import { warnOfRepeatedClasses, warnOfShadowedMembers } from './lost-members.js';
import { assertProductsEnrolled, findMembers, type Member } from './member-explorer.js';
import { findSimilarName, hasSlip, isSlip } from './similar-name.js';

/**
 * Limits the search for typos, which is quadratic. An app with more unused names than this has them
 * on purpose.
 */
const MOST_SUSPECTS = 50;

/** Turns each collection into a provider that really injects its members. */
export class CollectionLinker {
  private readonly current = new Map<string, LinkedCollection>();
  private readonly byOutlet = new WeakMap<AppProvider, LinkedCollection>();
  private readonly growing = new Map<string, GrowingCollection | undefined>();
  private readonly warnedOf = new Set<string>();

  constructor(private readonly container: AppContainer) {}

  /**
   * Links every collection that is new or has gained members. For a lazy load that takes new
   * providers: those that exist are built, and their consumers keep what they were given.
   */
  link(slots: ProviderSlots): LinkedCollection[] {
    const membersByName = findMembers(this.container);
    const linked: LinkedCollection[] = [];
    for (const [name, providers] of knownCollections.providersByName) {
      const members = membersByName.get(name) ?? [];
      if (this.current.has(name) && hasSameProviders(this.membersOf(name), members)) continue;
      const { list, map, holder } = tokensOf(name);
      if (slots instanceof StagedSlots) slots.renew(providers, [list, map]);
      if (slots.has(holder)) linked.push(this.linkOne(name, members, slots));
    }
    return linked;
  }

  /** Makes `find()` answer with these. */
  publish(linked: readonly LinkedCollection[]): void {
    for (const entry of linked) {
      this.current.set(entry.collection.name, entry);
      this.growing.delete(entry.collection.name);
    }
  }

  /** The members of a lazy load, if it needs no new list while it is built, and none of them may clash. */
  plainArrivals(
    modules: readonly NestModule[],
    providers: readonly AppProvider[],
  ): Arrivals | undefined {
    const { container } = this;
    if (
      knownCollections.providersByName.size > this.current.size ||
      decoratesInstances(modules[0])
    ) {
      return undefined;
    }
    const wrappers = modules.flatMap((module) =>
      [module.providers, module.controllers, module.injectables].flatMap((each) => [
        ...each.values(),
      ]),
    );
    if (
      wrappers.flatMap(injectedBy).some((target) => this.byOutlet.has(container.describe(target)))
    ) {
      return undefined;
    }
    const arrivals = findMembers(container, providers);
    const isOwn = (member: Member): boolean =>
      isPlain(member) && modules.includes(member.provider.host);
    return [...arrivals.values()].flat().every(isOwn) ? arrivals : undefined;
  }

  /** Takes those members once they are built. Returns false if some have to be linked after all. */
  append(arrivals: Arrivals, slots: StagedSlots): boolean {
    return [...arrivals].every(([name, members]) => {
      if (!this.growing.has(name)) {
        this.growing.set(
          name,
          GrowingCollection.from(
            (this.current.get(name) as LinkedCollection).collection,
            this.container,
          ),
        );
      }
      const entry = this.growing.get(name)?.append(members, slots);
      if (!entry) return false;
      warnOfShadowedMembers(name, members, () => true);
      this.current.set(name, entry);
      this.byOutlet.set(entry.list, entry).set(entry.map, entry);
      return true;
    });
  }

  find(name: string): LinkedCollection | undefined {
    return this.current.get(name);
  }

  /** The collection that this provider hands out, unless a test has replaced it. */
  handedOutBy(provider: AppProvider): Collection | undefined {
    return provider.isOverridden ? undefined : this.byOutlet.get(provider)?.collection;
  }

  /** Looks only at collections that this app uses, since other apps in the process declare names too. */
  checkUsage(linked: readonly LinkedCollection[]): void {
    const isUsed = this.usageTest();
    const all = [...this.current.values(), ...linked];
    for (const { collection, map } of all) {
      const duplicate = collection.duplicateKeyError();
      if (duplicate && isUsed(map)) throw duplicate;
    }
    for (const { collection, map } of linked) {
      collection.isMapInjected =
        collection.members.some(({ when, keyOf }) => when ?? keyOf) && isUsed(map);
    }
    if (all.every(({ collection }) => collection.members.length === 0)) return;
    const empty = all.filter(
      ({ collection, list, map }) =>
        collection.members.length === 0 && (isUsed(list) || isUsed(map)),
    );
    for (const { collection } of empty.slice(0, MOST_SUSPECTS)) {
      const similar = this.similarTo(collection.name, linked);
      if (similar !== undefined) this.warn(collection.name, similar);
    }
  }

  /** Warns of members that their collection's consumers will not get, or will get twice. */
  checkMembers(linked: readonly LinkedCollection[], providers: readonly AppProvider[]): void {
    const hasMembers = ({ collection }: LinkedCollection): boolean => collection.members.length > 0;
    const filled = linked.filter(hasMembers);
    if (filled.length === 0) return;
    const fresh = new Set(providers);
    for (const { name, members } of filled.map(({ collection }) => collection)) {
      warnOfShadowedMembers(name, members, (provider) => fresh.has(provider));
      warnOfRepeatedClasses(name, members, (provider) => fresh.has(provider));
    }

    const all = [...this.current.values(), ...filled].filter(hasMembers);
    // Comparing a few names costs less than finding out what the app injects.
    if (all.length <= MOST_SUSPECTS && !hasSlip(all.map(({ collection }) => collection.name))) {
      return;
    }
    const isUsed = this.usageTest();
    const isInjected = ({ list, map }: LinkedCollection): boolean => isUsed(list) || isUsed(map);
    const suspects = filled.filter(
      (entry) => !isInjected(entry) && !this.warnedOf.has(entry.collection.name),
    );
    if (suspects.length === 0 || this.isServiceInjected) return;
    const injected = all.filter(isInjected).map(({ collection }) => collection.name);
    for (const { name, members } of suspects
      .slice(0, MOST_SUSPECTS)
      .map(({ collection }) => collection)) {
      const meant = injected.find((other) => isSlip(name, other));
      if (meant === undefined) continue;
      this.warnedOf.add(name);
      logger.warn(
        `Nothing injects the collection ${quote(name)} of ${summarize(members.map(({ provider }) => label(provider)))}. Did you mean ${quote(meant)}?`,
      );
    }
  }

  checkBuilt(
    providers: readonly AppProvider[],
    linked: readonly LinkedCollection[] = [],
    arrivals?: Arrivals,
  ): void {
    const fresh = new Map(linked.map(({ collection }) => [collection.name, collection.members]));
    assertProductsEnrolled(providers, (name) => fresh.get(name) ?? this.membersOf(name), arrivals);
  }

  warnOfSimilarName(name: string): void {
    const similar = this.similarTo(name, []);
    if (similar !== undefined) this.warn(name, similar);
  }

  /** Sorted by name, since the order of first mention depends on the other apps in the process. */
  plan(): CollectionPlan[] {
    const isUsed = this.usageTest();
    return [...this.current.values()]
      .filter(
        ({ collection, list, map }) =>
          (collection.members.length > 0 && !isEnhancerToken(collection.name)) ||
          isUsed(list) ||
          isUsed(map),
      )
      .map((entry) => entry.collection.toPlan(contentsOf(entry)?.ranking))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Whoever injects `OrderedCollections` may ask it for any name, at any time. */
  private get isServiceInjected(): boolean {
    return [...this.container.findAllInjected()].some(({ name }) => name === 'OrderedCollections');
  }

  /** Looks at every provider of the app, so not until it is asked, and then only once. */
  private usageTest(): (outlet: AppProvider) => boolean {
    let injected: ReadonlySet<unknown> | undefined;
    return ({ isOverridden, wrapper }) =>
      !isOverridden && (injected ??= this.container.findAllInjected()).has(wrapper);
  }

  private similarTo(name: string, linked: readonly LinkedCollection[]): string | undefined {
    if (this.warnedOf.has(name)) return undefined;
    const filled = [...this.current.values(), ...linked].filter(
      ({ collection }) => collection.members.length > 0,
    );
    return findSimilarName(
      name,
      filled.map(({ collection }) => collection.name),
    );
  }

  private warn(name: string, similar: string): void {
    this.warnedOf.add(name);
    logger.warn(`The collection ${quote(name)} has no members. Did you mean ${quote(similar)}?`);
  }

  private membersOf(name: string): readonly Member[] {
    return this.current.get(name)?.collection.members ?? [];
  }

  private linkOne(name: string, members: Member[], slots: ProviderSlots): LinkedCollection {
    const tokens = tokensOf(name);
    const collection = new Collection(name, members, this.container);
    if (members.length > 0) {
      // Nest takes far longer to inject a member than we do to read one that an earlier load has built.
      const earlier = new Set(this.membersOf(name).map(({ provider }) => provider));
      const isBuilt = (provider: AppProvider): boolean =>
        earlier.has(provider) && provider.isSingleton && !provider.wrapper.async;
      const providers = members.map(({ provider }) => provider);
      const injected = providers.filter((provider, index) => index === 0 || !isBuilt(provider));
      const arrange = (instances: unknown[]): CollectionContents => {
        let next = 0;
        return collection.arrange(
          providers.map((provider) =>
            provider === injected[next] ? instances[next++] : provider.instance,
          ),
        );
      };
      slots.put(tokens.contents, createCollector(tokens.contents, injected, arrange));
    }
    const [holder, list, map] = [tokens.holder, tokens.list, tokens.map].map((t) => slots.get(t));
    const entry: LinkedCollection = { collection, holder, list, map };
    this.byOutlet.set(list, entry).set(map, entry);
    return entry;
  }
}

function hasSameProviders(a: readonly Member[], b: readonly Member[]): boolean {
  return a.length === b.length && a.every(({ provider }, index) => provider === b[index].provider);
}
