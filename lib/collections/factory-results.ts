import { declarationsOf } from '../common/declarations.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { reachable } from '../common/graph.js';
import { classOf } from '../common/instance-inspection.js';
import { label, printable, quote, tokenName } from '../common/text.js';
import type { AppProvider } from '../nest/app-provider.js';
import { isEnhancerToken } from '../nest/enhancer-lists.js';
import { injectedBy } from '../nest/injections.js';
import type { MembersByCollection } from './append-only-collection.js';
import type { Member } from './member.js';
import { MEMBERSHIP } from './membership.js';

// A factory may return an instance of a decorated class. Its consumers are wired before that class is
// known, so the instance is a member only if a `provideCollectionMember()` names the factory.

export interface Memberships {
  membersOf(collection: string): readonly Member[];
  /** A collection counts as injecting its members. */
  injectedBy(provider: AppProvider): AppProvider[];
}

/** Throws for such a result that is no member. `appended` has the members that `membersOf()` lacks so far. */
export function assertFactoryResultsDeclared(
  among: readonly AppProvider[],
  memberships: Memberships,
  appended?: MembersByCollection,
): void {
  const identitiesByCollection = new Map<string, Set<unknown>>();
  const isMember = ({ identity }: AppProvider, collection: string): boolean => {
    if (appended?.get(collection)?.some((each) => each.provider.identity === identity)) return true;
    const identities =
      identitiesByCollection.get(collection) ??
      new Set(memberships.membersOf(collection).map(({ provider }) => provider.identity));
    identitiesByCollection.set(collection, identities);
    return identities.has(identity);
  };
  const withAppended: Memberships = {
    ...memberships,
    membersOf: (name) => [...memberships.membersOf(name), ...(appended?.get(name) ?? [])],
  };

  for (const provider of among) {
    if (provider.isOverridden) continue;
    const { wrapper, instance, supply } = provider;
    // A factory that returns what it injects adds no instance of its own.
    const isPassedOn = (): boolean => injectedBy(wrapper).some((it) => it.instance === instance);
    const transients =
      supply === 'factory' && wrapper.isTransient ? wrapper.getStaticTransientInstances() : [];
    const [missed] = [
      ...MEMBERSHIP.read(provider.productDeclarations)
        .map(({ collection }) => collection)
        .filter((name) => !isEnhancerToken(name) && !isMember(provider, name) && !isPassedOn()),
      ...transients.flatMap((each) =>
        findMissedCollections(provider, classOf(each?.instance), withAppended),
      ),
    ];
    if (missed) throw new OrderedLifecycleError('NOT_ENROLLED', explainMissed(provider, missed));
  }
}

/**
 * The collections that lack the results of a request-scoped or transient factory. Such a factory often
 * picks one of the members, and it has many results. So this goes by their class.
 */
export function findMissedCollections(
  factory: AppProvider,
  classOfResult: unknown,
  memberships: Memberships,
): string[] {
  const declared = MEMBERSHIP.read(declarationsOf(classOfResult));
  if (declared.length === 0) return [];
  const used = new Set(reachable([factory], (each) => memberships.injectedBy(each)));
  const mayBeOfClass = ({ type, provider }: Member): boolean => {
    const known = type ?? classOf(provider.instance);
    return provider === factory || (known ? known === classOfResult : used.has(provider));
  };
  return declared
    .map(({ collection }) => collection)
    .filter((name) => !isEnhancerToken(name) && !memberships.membersOf(name).some(mayBeOfClass));
}

export function explainMissed(factory: AppProvider, collection: string): string {
  const { token, module } = factory;
  const argument = typeof token === 'string' ? JSON.stringify(token) : tokenName(token);
  return `The factory of ${label(factory)} returns an instance of a class with @CollectionOrder(${quote(collection)}), which cannot be seen before the factory runs. Add provideCollectionMember(${printable(argument)}, { collection: ${quote(collection)} }) to the providers of ${printable(module)}.`;
}
