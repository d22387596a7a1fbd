import type { Abstract, ForwardReference, Provider, Type } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { Declaration } from '../common/declarations.js';
import { quote } from '../common/text.js';
import type { TokenReference } from '../common/token.js';
import { DeclaringProviders } from '../nest/declaring-providers.js';
import { checkCollectionName, type CollectionName } from './collection-handle.js';
import { registerCollection } from './collection-providers.js';

/** Where a member goes in its collection, for `@CollectionOrder()` and `provideCollectionMember()`. */
export interface CollectionMemberOptions<T = unknown> {
  /** A name, a handle, or one of `APP_GUARD`, `APP_INTERCEPTOR`, `APP_PIPE` and `APP_FILTER`. */
  collection: CollectionName<T>;
  /**
   * Lower numbers come first. Ties follow registration order.
   * @default 0
   */
  order?: number;
  /**
   * Its key in the collection's map, or a function that reads the key from the member. A key that is
   * given as text is also a name for `before` and `after`.
   * @default the provider's name
   */
  key?: string | MemberKey<T>;
  /**
   * Asked when the list is built. If it returns false, the member is left out, and stays an ordinary provider.
   * @default the member is always in
   */
  when?(member: T): boolean;
  /**
   * Tokens or keys of members that this one moves in front of, whatever the numbers say.
   * @default []
   */
  before?: readonly TokenReference[];
  /**
   * Tokens or keys of members that this one moves behind, whatever the numbers say.
   * @default []
   */
  after?: readonly TokenReference[];
}

/** Gives a member's key in the map of its collection. */
export type MemberKey<T> = { call(member: T): string }['call'];

/** A member that decides its order once it is built. */
export interface OrderedMember {
  /** A number replaces the declared order. */
  getCollectionOrder(collection: string): number | undefined;
}

/** Applies only to a class whose instances are a `T`. */
export type MemberDecorator<T> = (target: Abstract<T>) => void;

export interface Membership {
  readonly collection: string;
  readonly order: number;
  readonly key?: string;
  readonly keyOf?: (member: unknown) => unknown;
  readonly when?: (member: unknown) => unknown;
  readonly before: readonly TokenReference[];
  readonly after: readonly TokenReference[];
}

export const MEMBERSHIP = new Declaration<Membership>('membership');
export const PROVIDE_COLLECTION_MEMBER = new DeclaringProviders<Membership>(
  'provideCollectionMember',
);

function toMembership(checks: ArgumentChecks, options: CollectionMemberOptions): Membership {
  checks.options(options, ['collection', 'order', 'key', 'before', 'after', 'when']);
  const { order = 0, key } = options;
  const { when } = options as Pick<Membership, 'when'>;
  if (when !== undefined) checks.function('when', when);
  const membership: Membership = {
    collection: checkCollectionName(checks, options.collection),
    order: checks.finiteNumber('order', order),
    key: key === undefined || typeof key === 'function' ? undefined : checks.name('key', key),
    keyOf: typeof key === 'function' ? key : undefined,
    when,
    before: checks.tokens('before', options.before),
    after: checks.tokens('after', options.after),
  };
  registerCollection(membership.collection);
  return membership;
}

/**
 * Makes a provider a member of a collection. Lower numbers come first. With `APP_GUARD` or a
 * sibling as the collection, it orders global guards, interceptors, pipes or filters. Repeat it for
 * several collections. Subclasses inherit it.
 *
 * @example
 * ```ts
 * @CollectionOrder('checks', 10)
 * @Injectable()
 * class StockCheck {}
 * ```
 */
export function CollectionOrder<T = unknown>(
  collection: CollectionName<T>,
  order?: number,
): MemberDecorator<T>;
/**
 * Makes a provider a member of a collection, with a key, a condition, or a place beside other
 * members.
 *
 * @example
 * ```ts
 * @CollectionOrder({ collection: 'checks', key: 'fraud', after: ['stock'] })
 * @Injectable()
 * class FraudCheck {}
 * ```
 */
export function CollectionOrder<T = unknown>(
  options: CollectionMemberOptions<T>,
): MemberDecorator<T>;
export function CollectionOrder(
  first: CollectionName | CollectionMemberOptions,
  order?: number,
): MemberDecorator<unknown> {
  return (target: object, key?: unknown): void => {
    const checks = ArgumentChecks.ofClassDecorator('@CollectionOrder()', target, key);
    const isOptions = typeof first === 'object' && first !== null && !isHandle(first);
    if (isOptions && order !== undefined) throw checks.error('put the order in the options.');
    const membership = toMembership(checks, isOptions ? first : { collection: first, order });
    if (MEMBERSHIP.own(target).some(({ collection }) => collection === membership.collection)) {
      throw checks.error(`it names ${quote(membership.collection)} twice. Remove one.`);
    }
    MEMBERSHIP.add(target, membership);
  };
}

function isHandle(value: object): value is Exclude<CollectionName, string> {
  return 'name' in value && Object.keys(value).length === 1;
}

/**
 * `@CollectionOrder()` for a provider that cannot carry a decorator: a value, a factory's product
 * or a class from another package. Put the result in `providers`.
 *
 * @example
 * ```ts
 * provideCollectionMember('minimum', { collection: 'checks', order: -1 });
 * ```
 */
export function provideCollectionMember<T = unknown, Member extends T = T>(
  token: string | symbol | Type<Member> | Abstract<Member> | ForwardReference<unknown>,
  options: CollectionMemberOptions<T>,
): Provider {
  const checks = new ArgumentChecks(PROVIDE_COLLECTION_MEMBER.site(token));
  return PROVIDE_COLLECTION_MEMBER.provide(
    checks.token('the token', token),
    toMembership(checks, options),
  );
}
