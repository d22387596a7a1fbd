import { OrderedLifecycleError } from '../common/errors.js';
import { isObject } from '../common/instance-inspection.js';
import { label, printable, quote, tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { injectedBy } from '../nest/injections.js';
import { isEnhancerToken } from './enhancer-tokens.js';
import { type Membership, MEMBERSHIP, PROVIDE_COLLECTION_MEMBER } from './membership.js';

export interface Member extends Omit<Membership, 'collection'> {
  readonly provider: AppProvider;
  readonly key: string;
  /** Of a global guard or one of its siblings, whose provider has a random name: its class, and the name of that. */
  readonly type?: unknown;
  readonly name?: string;
}

export function labelOf({ provider, name = provider.name }: Member): string {
  return label({ name, module: provider.module });
}

export function declaredMemberships(provider: AppProvider): readonly Membership[] {
  const inherited = MEMBERSHIP.read(provider.declaredDeclarations, provider.actualDeclarations);
  const mayBeMock = provider.supply === 'class' || provider.supply === 'value';
  return inherited.length === 0 && mayBeMock
    ? MEMBERSHIP.read(provider.tokenDeclarations)
    : inherited;
}

function notAProvider(provider: AppProvider, collection: string): OrderedLifecycleError {
  return new OrderedLifecycleError(
    'INVALID_TARGET',
    `${label(provider)} cannot be a member of the collection ${quote(collection)}: Nest cannot inject a ${provider.role === 'enhancer' ? 'guard, interceptor, pipe or filter that is only bound to routes' : provider.role}. Put @CollectionOrder() on a class that is listed in "providers".`,
  );
}

/** Refuses a decorated controller, module, enhancer or middleware that is not also a provider. */
export function assertNoStrayMembers(container: AppContainer, among: readonly AppProvider[]): void {
  for (const provider of among) {
    if (provider.role === 'provider') continue;
    const membership = MEMBERSHIP.read(provider.declaredDeclarations).find(
      ({ collection }) => !isEnhancerToken(collection),
    );
    if (membership && !container.providesType(provider.declaredType)) {
      throw notAProvider(provider, membership.collection);
    }
  }
}

/** The members of each collection that has any, in registration order. */
export function findMembers(
  container: AppContainer,
  providers: readonly AppProvider[] = container.candidates,
): Map<string, Member[]> {
  const collections = new Map<string, Map<AppProvider, Member>>();
  const add = (provider: AppProvider, membership: Membership): void => {
    const { collection, key = provider.name } = membership;
    const members = collections.get(collection) ?? new Map<AppProvider, Member>();
    collections.set(collection, members.set(provider, { ...membership, provider, key }));
  };

  // The last one added counts: a subclass wins over its base, and provideCollectionMember() over a decorator.
  for (const provider of providers) {
    if (provider.role !== 'provider') continue;
    for (const membership of declaredMemberships(provider)) add(provider, membership);
  }
  for (const { provider, settings } of PROVIDE_COLLECTION_MEMBER.findAll(
    container,
    providers,
  ).reverse()) {
    if (provider.role !== 'provider') throw notAProvider(provider, settings.collection);
    add(provider, settings);
  }
  return new Map([...collections].map(([name, members]) => [name, inOrder([...members.values()])]));
}

function inOrder(members: Member[]): Member[] {
  const values = new Set<unknown>();
  return members
    .sort((a, b) => a.provider.position - b.provider.position)
    .filter(({ provider }) => {
      const value = provider.supply === 'value' ? provider.identity : undefined;
      return !isObject(value) || (!values.has(value) && values.add(value));
    });
}

/** Rejects a decorated instance that a factory returned: the consumers were wired before it was known. */
export function assertFactoryResultsDeclared(
  among: readonly AppProvider[],
  membersOf: (collection: string) => readonly Member[],
  appended?: ReadonlyMap<string, readonly Member[]>,
): void {
  const declared = new Map<string, Set<unknown>>();
  for (const provider of among) {
    if (provider.isOverridden) continue;
    for (const { collection } of MEMBERSHIP.read(provider.productDeclarations)) {
      const isAppended = appended
        ?.get(collection)
        ?.some((member) => member.provider.identity === provider.identity);
      if (isAppended || isEnhancerToken(collection)) continue;
      const instances =
        declared.get(collection) ??
        new Set(membersOf(collection).map((member) => member.provider.identity));
      declared.set(collection, instances);
      // A factory that hands on what it injects adds no instance of its own.
      const isHandedOn = (): boolean =>
        injectedBy(provider.wrapper).some(({ instance }) => instance === provider.instance);
      if (instances.has(provider.identity) || isHandedOn()) continue;
      throw new OrderedLifecycleError(
        'NOT_ENROLLED',
        `The factory of ${label(provider)} returns an instance of a class with @CollectionOrder(${quote(collection)}), which cannot be seen before the factory runs. Add provideCollectionMember(${printable(tokenName(provider.token))}, { collection: ${quote(collection)} }) to the providers of ${printable(provider.module)}.`,
      );
    }
  }
}
