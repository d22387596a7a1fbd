import { APP_FILTER } from '@nestjs/core';
import { ArgumentChecks } from '../common/argument-checks.js';
import { declarationsOf } from '../common/declarations.js';
import { classOf, isObject } from '../common/instance-inspection.js';
import { append } from '../common/multimap.js';
import { label, tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { DeclaringCall } from '../nest/declaring-providers.js';
import { type EnhancerToken, isRegisteredAs, type NestEnhancers } from '../nest/enhancer-lists.js';
import type { Wrapper } from '../nest/nest-internals.js';
import { isKnownCollection } from './collection-providers.js';
import { orderMethodOf } from './member-functions.js';
import { baseClassesOf } from './member-targets.js';
import {
  classOfProvider,
  declaredMemberships,
  isMock,
  membershipIn,
  type Sortable,
  withSettings,
} from './member.js';
import { type Membership, MEMBERSHIP, PROVIDE_COLLECTION_MEMBER } from './membership.js';
import { type Ranking, type RankingInput, rankMembers } from './ranking.js';

/** One global guard, interceptor, pipe or filter, before its declarations are read. */
interface Enhancer {
  /** Its place in Nest's lists. See `NestEnhancers`. */
  readonly slot: number;
  /** The provider that makes it. Undefined if the app has added it with `useGlobalGuards()` or the like. */
  readonly source?: AppProvider;
  /** Set for a request-scoped or transient one. */
  readonly wrapper?: Wrapper;
  readonly isBuilt: boolean;
  readonly instance?: unknown;
}

/** The global enhancers of one kind, as Nest has them at one moment, and their order. */
export class EnhancerList {
  /** From the latest request, if the order depends on the instances that a request builds. */
  ranking: Ranking;
  /** In the order in which Nest would run them, which decides ties. */
  private readonly enhancers: readonly Enhancer[];
  private readonly singletonCount: number;
  private readonly providersByIdentity = new Map<unknown, AppProvider[]>();
  private readonly calls: readonly DeclaringCall<Membership>[];
  /** The order that is known without a request. */
  private readonly declaredPlaces: readonly number[];
  /** True if a scoped enhancer comes from a factory, or has a `key` function. */
  private readonly needsInstances: boolean;

  /** The scoped enhancers that Nest has given to some handler. Undefined until Nest has made a handler. */
  private inUse?: Set<Wrapper>;

  constructor(
    readonly token: EnhancerToken,
    private readonly lists: NestEnhancers,
    private readonly container: AppContainer,
  ) {
    const candidates = container.loadedCandidates;
    for (const provider of candidates) {
      if (provider.hasDefaultScope) append(this.providersByIdentity, provider.identity, provider);
    }
    this.calls = PROVIDE_COLLECTION_MEMBER.readAll(candidates).filter(
      ({ settings }) => settings.collection === token,
    );
    this.singletonCount = lists.singletons.length;
    this.enhancers = this.findEnhancers();
    this.ranking = this.rank(this.enhancers);
    this.declaredPlaces = this.placesIn(this.ranking);
    this.needsInstances = !this.ranking.isComplete;
  }

  /** False once the app has added another enhancer. */
  isUpToDate({ singletons }: NestEnhancers): boolean {
    return singletons === this.lists.singletons && singletons.length === this.singletonCount;
  }

  /** The place of each slot, for a handler for which Nest has built these scoped instances. */
  placesOf(built: ReadonlyMap<Wrapper, unknown>): readonly number[] {
    this.inUse ??= new Set();
    for (const wrapper of built.keys()) this.inUse.add(wrapper);
    const mayBeDecorated = this.needsInstances && isKnownCollection(this.token);
    const dependsOnInstances =
      built.size > 0 && (mayBeDecorated || [...built.values()].some(orderMethodOf));
    if (!dependsOnInstances) return this.declaredPlaces;
    this.ranking = this.rank(
      this.enhancers.map((enhancer) =>
        enhancer.wrapper && built.has(enhancer.wrapper)
          ? { ...enhancer, isBuilt: true, instance: built.get(enhancer.wrapper) }
          : enhancer,
      ),
    );
    return this.placesIn(this.ranking);
  }

  /**
   * The transient enhancers that Nest has left out of the routes of singleton controllers. Nest 10
   * does that, and so do the early versions of 11 and 12.
   */
  findSkipped(): Sortable[] {
    const { inUse } = this;
    const skipped = this.ranking.members.filter(({ index }) => {
      const { wrapper } = this.enhancers[index];
      return inUse && wrapper?.isTransient && !inUse.has(wrapper);
    });
    return skipped.length > 0 && this.container.hasSingletonController
      ? skipped.map(({ member }) => member)
      : [];
  }

  private placesIn({ members }: Ranking): number[] {
    const places = new Array<number>(this.singletonCount + this.lists.scoped.length).fill(0);
    members.forEach(({ index }, place) => (places[this.enhancers[index].slot] = place));
    return places;
  }

  private findEnhancers(): Enhancer[] {
    const { container, token } = this;
    const taken = new Set<AppProvider>();
    const singletons = this.lists.singletons.flatMap((instance, slot): Enhancer | [] => {
      // Nest skips a factory that has returned nothing.
      if (!isObject(instance)) return [];
      // One instance can be in the list several times, such as one mock for two guards.
      const registered = this.providersOf(instance).find(
        (provider) => isRegisteredAs(token, provider) && !taken.has(provider),
      );
      if (registered) taken.add(registered);
      return { slot, source: registered && container.unalias(registered), isBuilt: true, instance };
    });
    const scoped = this.lists.scoped.map((wrapper, index): Enhancer => ({
      slot: this.singletonCount + index,
      source: container.unalias(container.describe(wrapper)),
      wrapper,
      isBuilt: false,
    }));
    const all = [...singletons, ...scoped];
    return token === APP_FILTER ? all.reverse() : all;
  }

  private rank(enhancers: readonly Enhancer[]): Ranking {
    const { token, container } = this;
    const described = enhancers.map((enhancer) => this.describe(enhancer));
    const calls = described.map((): Membership[] => []);
    for (const call of this.calls) {
      for (const index of this.findNamedBy(call, described)) calls[index].push(call.settings);
    }
    const inputs = enhancers.map(({ isBuilt, instance }, index): RankingInput => {
      const member = withSettings(token, { ...described[index], calls: calls[index] });
      if (member.settings.conditions.length === 0) return { member, isBuilt, instance };
      throw new ArgumentChecks(`@CollectionOrder(${token}) of ${label(member)}`).error(
        'it has "when", but an order never switches a guard, interceptor, pipe or filter off or on. Remove "when", and let it decide for itself.',
      );
    });
    return rankMembers(token, inputs, container);
  }

  /** Nest gives the provider of a global enhancer a random name, so it is named by its class. */
  private describe({ source, isBuilt, instance }: Enhancer): Described {
    const { token } = this;
    const providers = this.providersBehind(source, instance);
    const classOfInstance = typeof instance === 'function' ? instance : classOf(instance);
    const type = providers.map(classOfProvider).find(Boolean) ?? classOfInstance;
    const memberships = [
      ...providers.map(declaredMemberships),
      MEMBERSHIP.read(declarationsOf(type)),
    ];
    const hasClassName = typeof type === 'function' && type.name !== 'Object';
    return {
      name: hasClassName ? tokenName(type) : `${isBuilt ? 'a value' : 'a factory'} for ${token}`,
      module: source?.module ?? 'added to the app',
      type,
      providers,
      isMock: providers.some(isMock),
      decorator: memberships.map((each) => membershipIn(token, each)).find(Boolean),
    };
  }

  /** The source, and the providers whose instance a factory or the app has passed on. */
  private providersBehind(source: AppProvider | undefined, instance: unknown): AppProvider[] {
    if (source && (source.supply === 'class' || isMock(source))) return [source];
    const sameInstance = this.providersOf(instance).filter(({ supply }) => supply !== 'alias');
    // A scoped provider has many instances, so only the class can show that a factory returns one.
    const sameClass = this.injectedByFactory(source).filter(
      (provider) => !provider.isSingleton && provider.wrapper.metatype === classOf(instance),
    );
    return [...new Set([...(source ? [source] : []), ...sameInstance, ...sameClass])];
  }

  /** The enhancers that a `provideCollectionMember()` means, by index. The closest kind of match counts. */
  private findNamedBy(
    { target, declaredBy }: DeclaringCall<Membership>,
    described: readonly Described[],
  ): number[] {
    const found = this.container.find(target, declaredBy.host);
    const hasFound = (providers: readonly AppProvider[]): boolean =>
      providers.some((provider) => found.includes(provider));
    const tests: ((enhancer: Described) => boolean)[] = [
      ({ type, providers }) => type === target || hasFound(providers),
      ({ type }) => baseClassesOf(type).some((base) => base === target),
      // Nothing shows which instance a scoped factory has made, so we trust the factory that injects it.
      ({ providers: [source] }) =>
        hasFound(
          this.injectedByFactory(source).filter(
            ({ supply, isSingleton }) => supply === 'factory' && !isSingleton,
          ),
        ),
    ];
    for (const test of tests) {
      const indexes = [...described.keys()].filter((index) => test(described[index]));
      if (indexes.length > 0) return indexes;
    }
    return [];
  }

  private injectedByFactory(source: AppProvider | undefined): AppProvider[] {
    const { container } = this;
    if (source?.supply !== 'factory') return [];
    return container.injectedBy(source).map((provider) => container.unalias(provider));
  }

  private providersOf(instance: unknown): AppProvider[] {
    if (!isObject(instance)) return [];
    return this.providersByIdentity.get(this.container.identify(instance)) ?? [];
  }
}

type Described = Omit<Sortable, 'calls' | 'settings'>;
