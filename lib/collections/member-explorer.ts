import { OrderedLifecycleError } from '../common/errors.js';
import { hasMethod } from '../common/instance-inspection.js';
import { label, type Named, printable, quote, tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { DeclaringCall } from '../nest/declaring-providers.js';
import { isEnhancerToken } from '../nest/enhancer-lists.js';
import {
  classOfProvider,
  declaredMemberships,
  isMock,
  type Member,
  withSettings,
} from './member.js';
import { type Membership, MEMBERSHIP, PROVIDE_COLLECTION_MEMBER } from './membership.js';

/** The members of each collection that has any, in registration order. */
export function findMembers(
  container: AppContainer,
  providers: readonly AppProvider[] = container.candidates,
): Map<string, Member[]> {
  type Declarations = { decorator?: Membership; calls: Membership[] };
  const collections = new Map<string, Map<AppProvider, Declarations>>();
  const declarationsFor = (provider: AppProvider, collection: string): Declarations => {
    const members = collections.get(collection) ?? new Map<AppProvider, Declarations>();
    const declarations = members.get(provider) ?? { calls: [] };
    collections.set(collection, members.set(provider, declarations));
    return declarations;
  };

  for (const provider of providers) {
    if (provider.role !== 'provider') continue;
    // The last declaration counts, so a subclass wins over its base class.
    for (const membership of declaredMemberships(provider)) {
      declarationsFor(provider, membership.collection).decorator = membership;
    }
  }
  for (const call of PROVIDE_COLLECTION_MEMBER.readAll(providers)) {
    const provider = providerNamedBy(call, container);
    if (provider) declarationsFor(provider, call.settings.collection).calls.push(call.settings);
  }

  const toMember = (name: string, provider: AppProvider, declarations: Declarations): Member =>
    withSettings(name, {
      ...declarations,
      name: provider.name,
      module: provider.module,
      type: classOfProvider(provider),
      provider,
      providers: [provider],
      isMock: isMock(provider),
    });
  return new Map(
    Array.from(collections, ([name, members]) => [
      name,
      Array.from(members, (entry) => toMember(name, ...entry)).sort(byRegistration),
    ]),
  );
}

export function byRegistration(a: Member, b: Member): number {
  return a.provider.position - b.provider.position;
}

function providerNamedBy(
  { target, settings: { collection }, declaredBy }: DeclaringCall<Membership>,
  container: AppContainer,
): AppProvider | undefined {
  if (typeof target === 'function') {
    const found = container.find(target, declaredBy.host);
    // The class of a global guard need not be a provider. `GlobalEnhancers` looks for it in Nest's lists.
    if (isEnhancerToken(collection)) return found.find(({ role }) => role === 'provider');
    if (found.length === 0 && hasMethod(target.prototype, 'use')) {
      throw middlewareError({ name: tokenName(target), module: declaredBy.module }, collection);
    }
  }
  const provider = container.requireOne(target, declaredBy.host, label(declaredBy));
  if (provider.role !== 'provider') throw notAProvider(provider, collection);
  return provider;
}

/** Throws for a decorated controller, module, enhancer or middleware that is not also a provider. */
export function assertMembersAreProviders(
  container: AppContainer,
  among: readonly AppProvider[],
): void {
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

function notAProvider(provider: AppProvider, collection: string): OrderedLifecycleError {
  if (provider.role === 'middleware') return middlewareError(provider, collection);
  const isEnhancer = provider.role === 'enhancer';
  const what = isEnhancer
    ? 'guard, interceptor, pipe or filter that is only bound to routes'
    : provider.role;
  const hint = isEnhancer
    ? ' To order a global one, use APP_GUARD, APP_INTERCEPTOR, APP_PIPE or APP_FILTER as the collection.'
    : '';
  return new OrderedLifecycleError(
    'INVALID_TARGET',
    `${label(provider)} cannot be a member of the collection ${quote(collection)}: Nest cannot inject a ${what}. Put @CollectionOrder() on a class that is listed in "providers".${hint}`,
  );
}

export function middlewareError(middleware: Named, collection: string): OrderedLifecycleError {
  const name = printable(middleware.name);
  return new OrderedLifecycleError(
    'INVALID_TARGET',
    `${label(middleware)} has an order in the collection ${quote(collection)}, but a collection does not order Nest's middleware: it runs in the order of consumer.apply(). Remove the order, or apply the collection in place of the class. For that, list ${name} in "providers", give your module's constructor the parameter @OrderedCollection(${quote(collection)}) private readonly list: readonly NestMiddleware[], and call consumer.apply(...this.list.map((it) => it.use.bind(it))).`,
  );
}
