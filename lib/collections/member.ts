import { ArgumentChecks } from '../common/argument-checks.js';
import { declarationsOf } from '../common/declarations.js';
import { classOf } from '../common/instance-inspection.js';
import { label, type Named, quote } from '../common/text.js';
import type { TokenReference } from '../common/token.js';
import type { AppProvider } from '../nest/app-provider.js';
import { type KeySource, type MemberFunction, type Membership, MEMBERSHIP } from './membership.js';

/** Anything that has a place in an order: a member of a collection, or a global guard, interceptor, pipe or filter. */
export interface Sortable extends Required<Named> {
  /** Its class. Undefined for a factory that has not run yet. */
  readonly type: unknown;
  /** The providers that hand out its instance. `before` and `after` can name their tokens. */
  readonly providers: readonly AppProvider[];
  readonly isMock: boolean;
  /** What `@CollectionOrder()` on its class declares. */
  readonly decorator?: Membership;
  /** What each `provideCollectionMember()` for it declares. */
  readonly calls: readonly Membership[];
  /** The decorator and the calls, combined. */
  readonly settings: MemberSettings;
}

export interface Member extends Sortable {
  readonly provider: AppProvider;
}

export interface MemberSettings {
  readonly order: number;
  readonly keys: readonly KeySource[];
  /** The member is in the list if all of these `when` functions agree. */
  readonly conditions: readonly MemberFunction[];
  readonly before: readonly TokenReference[];
  readonly after: readonly TokenReference[];
}

/**
 * Adds the `settings`. A field that no call gives comes from the decorator. The keys, conditions
 * and targets of several calls add up.
 */
export function withSettings<T extends Omit<Sortable, 'settings'>>(
  collection: string,
  member: T,
): T & Sortable {
  const { decorator, calls, name } = member;
  const valuesOf = <Field extends keyof Membership>(
    field: Field,
  ): NonNullable<Membership[Field]>[] => {
    const given = calls.map((call) => call[field]).filter((value) => value !== undefined);
    const declared = decorator?.[field];
    return given.length > 0 || declared === undefined ? given : [declared];
  };

  const orders = [...new Set(valuesOf('order'))];
  if (orders.length > 1) {
    throw checksOf(collection, member).error(
      `provideCollectionMember() gives it the orders ${orders[0]} and ${orders[1]}, but a member is in the list only once. Give the same order in each call, or give it in one call only.`,
    );
  }
  const keys = valuesOf('keys').flat();
  const settings: MemberSettings = {
    order: orders[0] ?? 0,
    keys: keys.length > 0 ? keys : [name],
    conditions: valuesOf('when'),
    before: valuesOf('before').flat(),
    after: valuesOf('after').flat(),
  };
  return { ...member, settings };
}

/** The class of a factory's result, and the decorator on that class, are known only once the factory has run. */
export function withClassOfResult(collection: string, member: Member, result: unknown): Member {
  if (member.type !== undefined || member.isMock) return member;
  const type = classOf(result);
  const decorator = membershipIn(collection, MEMBERSHIP.read(declarationsOf(type)));
  return decorator ? withSettings(collection, { ...member, type, decorator }) : { ...member, type };
}

/** For two providers that turn out to hand out the same instance. */
export function mergeMembers(collection: string, first: Member, second: Member): Member {
  return withSettings(collection, {
    ...first,
    providers: [...first.providers, ...second.providers],
    decorator: first.decorator ?? second.decorator,
    calls: [...first.calls, ...second.calls],
  });
}

/** What the provider's class and its base classes declare, base class first. A mock keeps what it replaces. */
export function declaredMemberships(provider: AppProvider): readonly Membership[] {
  return isHandWrittenMock(provider)
    ? MEMBERSHIP.read(provider.tokenDeclarations)
    : MEMBERSHIP.read(provider.declaredDeclarations, provider.actualDeclarations);
}

/** The last declaration counts, so a subclass wins over its base class. */
export function membershipIn(
  collection: string,
  memberships: readonly Membership[],
): Membership | undefined {
  return memberships.filter((membership) => membership.collection === collection).pop();
}

export function isMock(provider: AppProvider): boolean {
  return provider.isOverridden || isHandWrittenMock(provider);
}

/** The class that the provider declares, or that its mock replaces. Undefined for a factory. */
export function classOfProvider(provider: AppProvider): unknown {
  return isHandWrittenMock(provider) ? provider.token : provider.declaredClass;
}

/** As in `{ provide: DecoratedClass, useValue: undecorated }`, which is how a test replaces a provider by hand. */
function isHandWrittenMock(provider: AppProvider): boolean {
  return (
    (provider.supply === 'class' || provider.supply === 'value') &&
    MEMBERSHIP.read(provider.tokenDeclarations).length > 0 &&
    MEMBERSHIP.read(provider.declaredDeclarations, provider.actualDeclarations).length === 0
  );
}

/** The keys that are known before the member is built. */
export function textKeysOf({ settings }: Sortable): string[] {
  return settings.keys.filter((key) => typeof key === 'string');
}

export function hasKeyFunction({ settings }: Sortable): boolean {
  return settings.keys.some((key) => typeof key === 'function');
}

export function hasTargets({ settings }: Sortable): boolean {
  return settings.before.length + settings.after.length > 0;
}

export function checksOf(collection: string, member: Named): ArgumentChecks {
  return new ArgumentChecks(`${label(member)} in the collection ${quote(collection)}`);
}
