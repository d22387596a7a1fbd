import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { isEnhancerToken } from '../nest/enhancer-lists.js';
import { injectedBy } from '../nest/injections.js';
import { decoratesInstances } from '../nest/instance-identity.js';
import type { NestModule } from '../nest/nest-internals.js';
import { createCollector, type ProviderSlots, StagedSlots } from '../nest/provider-slots.js';
import {
  AppendOnlyCollection,
  isPlain,
  type MembersByCollection,
} from './append-only-collection.js';
import type { CollectionContents } from './collection-contents.js';
import { type CollectionPlan, planCollection } from './collection-plan.js';
import {
  knownCollections,
  type LinkedCollection,
  rankingOf,
  tokensOf,
} from './collection-providers.js';
import { Collection } from './collection.js';
import { assertFactoryResultsDeclared } from './factory-results.js';
import { findMembers, middlewareError } from './member-explorer.js';
import type { Member } from './member.js';

/** Turns each collection into a provider that really injects its members. */
export class CollectionLinker {
  private readonly current = new Map<string, LinkedCollection>();
  private readonly byProvider = new WeakMap<AppProvider, LinkedCollection>();
  private readonly appendOnly = new Map<string, AppendOnlyCollection | undefined>();
  private readonly emptyReadListeners: ((name: string) => void)[] = [];

  constructor(private readonly container: AppContainer) {}

  /**
   * Links every collection that is new or has gained members. In a lazy load, such a collection gets
   * new providers, because the old ones are already built. Earlier consumers keep their lists.
   */
  link(slots: ProviderSlots): LinkedCollection[] {
    const membersByName = findMembers(this.container);
    const linked: LinkedCollection[] = [];
    for (const [name, providers] of knownCollections.providersByName) {
      const members = membersByName.get(name) ?? [];
      if (this.current.has(name) && hasSameMembers(this.membersOf(name), members)) continue;
      const { list, map, holder } = tokensOf(name);
      if (slots instanceof StagedSlots) slots.renew(providers, [list, map]);
      if (slots.has(holder)) linked.push(this.linkOne(name, members, slots));
    }
    return linked;
  }

  /** From now on, `find()` returns these collections. */
  publish(linked: readonly LinkedCollection[]): void {
    for (const entry of linked) {
      this.current.set(entry.collection.name, entry);
      this.appendOnly.delete(entry.collection.name);
    }
  }

  /**
   * Returns the members of a lazy load if the load can take the fast path of `AppendOnlyCollection`:
   * it injects no collection, and its members cannot conflict with others.
   */
  findAppendable(
    modules: readonly NestModule[],
    providers: readonly AppProvider[],
  ): MembersByCollection | undefined {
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
      wrappers.flatMap(injectedBy).some((target) => this.byProvider.has(container.describe(target)))
    ) {
      return undefined;
    }
    const newMembers = findMembers(container, providers);
    const isOwn = (member: Member): boolean =>
      isPlain(member) && modules.includes(member.provider.host);
    return [...newMembers.values()].flat().every(isOwn) ? newMembers : undefined;
  }

  /** Adds the members of `findAppendable()` once they are built. Returns false if they need a full link after all. */
  append(newMembers: MembersByCollection, slots: StagedSlots): boolean {
    return [...newMembers].every(([name, members]) => {
      if (!this.appendOnly.has(name)) {
        this.appendOnly.set(
          name,
          AppendOnlyCollection.from(
            (this.current.get(name) as LinkedCollection).collection,
            this.container,
          ),
        );
      }
      const entry = this.appendOnly.get(name)?.append(members, slots);
      if (!entry) return false;
      this.current.set(name, entry);
      this.byProvider.set(entry.list, entry).set(entry.map, entry);
      return true;
    });
  }

  get all(): LinkedCollection[] {
    return [...this.current.values()];
  }

  find(name: string): LinkedCollection | undefined {
    return this.current.get(name);
  }

  /** The collection that this provider hands out, unless a test has replaced it. */
  handedOutBy(provider: AppProvider): Collection | undefined {
    return provider.isOverridden ? undefined : this.byProvider.get(provider)?.collection;
  }

  /** Throws if two members of an injected map have the same key. */
  assertUniqueKeys(linked: readonly LinkedCollection[]): void {
    const isInjected = this.createInjectionTest();
    for (const { collection, map } of [...this.current.values(), ...linked]) {
      const duplicate = collection.findDeclaredDuplicateKey();
      if (duplicate && isInjected(map)) throw duplicate;
    }
    for (const { collection, map } of linked) {
      collection.isMapInjected = collection.hasUncertainKeys && isInjected(map);
    }
  }

  /**
   * Throws for a member that Nest applies as middleware, if nothing reads its collection. The order
   * was then meant for the middleware, where it has no effect.
   */
  assertNoOrderedMiddleware(middleware: readonly AppProvider[]): void {
    if (middleware.length === 0) return;
    const byClass = new Map(middleware.map((each) => [each.declaredType, each]));
    const isInjected = this.createInjectionTest();
    const isRead = (provider: AppProvider): boolean =>
      provider.isOverridden ||
      isInjected(provider) ||
      middleware.some((each) => this.container.injectedBy(each).includes(provider));
    for (const { collection, list, map } of this.current.values()) {
      const applied = collection.members.map(({ type }) => byClass.get(type)).find(Boolean);
      if (!applied || isEnhancerToken(collection.name)) continue;
      if (isRead(list) || isRead(map) || this.isServiceInjected) continue;
      throw middlewareError(applied, collection.name);
    }
  }

  checkBuilt(
    providers: readonly AppProvider[],
    linked: readonly LinkedCollection[] = [],
    newMembers?: MembersByCollection,
  ): void {
    const fresh = new Map(linked.map(({ collection }) => [collection.name, collection.members]));
    const memberships = {
      membersOf: (name: string) => fresh.get(name) ?? this.membersOf(name),
      injectedBy: (provider: AppProvider) => this.injectedBy(provider),
    };
    assertFactoryResultsDeclared(providers, memberships, newMembers);
  }

  membersOf(name: string): readonly Member[] {
    return this.current.get(name)?.collection.members ?? [];
  }

  /** A collection counts as injecting its members. */
  injectedBy(provider: AppProvider): AppProvider[] {
    const members = this.handedOutBy(provider)?.members;
    return members?.map((member) => member.provider) ?? this.container.injectedBy(provider);
  }

  /** The listener is called when `OrderedCollections#get()` is asked for a collection without members. */
  onEmptyRead(listener: (name: string) => void): void {
    this.emptyReadListeners.push(listener);
  }

  reportEmptyRead(name: string): void {
    this.emptyReadListeners.forEach((listener) => listener(name));
  }

  /** Sorted by name, since the order of first mention depends on the other apps in the process. */
  plan(): CollectionPlan[] {
    const isInjected = this.createInjectionTest();
    return [...this.current.values()]
      .filter(
        ({ collection, list, map }) =>
          (collection.members.length > 0 && !isEnhancerToken(collection.name)) ||
          isInjected(list) ||
          isInjected(map),
      )
      .map((entry) => planCollection(entry.collection.name, rankingOf(entry)))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** A provider that injects `OrderedCollections` may ask for any collection, at any time. */
  get isServiceInjected(): boolean {
    return [...this.container.findAllInjected()].some(({ name }) => name === 'OrderedCollections');
  }

  /**
   * Returns a test of whether anything injects a list or a map. The test has to look at every
   * provider of the app, so it does that only once, at its first call.
   */
  createInjectionTest(): (provider: AppProvider) => boolean {
    let injected: ReadonlySet<unknown> | undefined;
    return ({ isOverridden, wrapper }) =>
      !isOverridden && (injected ??= this.container.findAllInjected()).has(wrapper);
  }

  private linkOne(name: string, members: Member[], slots: ProviderSlots): LinkedCollection {
    const tokens = tokensOf(name);
    const collection = new Collection(name, members, this.container);
    if (members.length > 0) {
      // Injecting a member is slow, so a member that an earlier load has built is read directly.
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
    this.byProvider.set(list, entry).set(map, entry);
    return entry;
  }
}

/** A lazy load can add a member, or another `provideCollectionMember()` for an earlier member. */
function hasSameMembers(a: readonly Member[], b: readonly Member[]): boolean {
  return (
    a.length === b.length &&
    a.every(
      ({ provider, calls }, index) =>
        provider === b[index].provider && calls.length === b[index].calls.length,
    )
  );
}
