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
   * The member's key in the collection's map, a list of keys, or a function that reads them from the
   * member. `before` and `after` can name a key.
   * @default the provider's name
   */
  key?: string | readonly string[] | MemberKey<T>;
  /**
   * Called when the list is built. If it returns false, the member is left out, and stays an ordinary
   * provider. The texts `'false'`, `'0'`, `'no'` and `'off'` count as false.
   * @default the member is always in
   */
  when?(member: T): boolean | string | null | undefined;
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

/** Gives a member's key, or its keys, in the map of its collection. */
export type MemberKey<T> = { call(member: T): string | readonly string[] }['call'];

/** A member that decides its order once it is built. */
export interface OrderedMember {
  /** A number replaces the declared order. */
  getCollectionOrder(collection: string): number | undefined;
}

/** Applies only to a class whose instances are a `T`. */
export type MemberDecorator<T> = (target: Abstract<T>) => void;

export type MemberFunction = (member: unknown) => unknown;

/** A key, or a function that reads keys from the member. */
export type KeySource = string | MemberFunction;

/** What one decorator or one `provideCollectionMember()` declares. An option that was not given is undefined. */
export interface Membership {
  readonly collection: string;
  readonly order?: number;
  readonly keys?: readonly KeySource[];
  readonly when?: MemberFunction;
  readonly before?: readonly TokenReference[];
  readonly after?: readonly TokenReference[];
}

export const MEMBERSHIP = new Declaration<Membership>('membership');
export const PROVIDE_COLLECTION_MEMBER = new DeclaringProviders<Membership>(
  'provideCollectionMember',
);

function toMembership(checks: ArgumentChecks, options: CollectionMemberOptions): Membership {
  checks.options(options, ['collection', 'order', 'key', 'before', 'after', 'when']);
  const { order, key, before, after } = options;
  const { when } = options as Pick<Membership, 'when'>;
  if (when !== undefined) checks.function('when', when);
  const membership: Membership = {
    collection: checkCollectionName(checks, options.collection),
    order: order === undefined ? undefined : checks.finiteNumber('order', order),
    keys: key === undefined ? undefined : checkKeys(checks, key),
    when,
    before: before === undefined ? undefined : checks.tokens('before', before),
    after: after === undefined ? undefined : checks.tokens('after', after),
  };
  registerCollection(membership.collection);
  return membership;
}

function checkKeys(checks: ArgumentChecks, key: unknown): KeySource[] {
  if (typeof key === 'function') return [key as MemberFunction];
  if (!Array.isArray(key)) return [checks.name('key', key)];
  if (key.length === 0) throw checks.mismatch('key', 'a list with at least one key', key);
  return Array.from(key, (each, index) => checks.name(`key[${index}]`, each));
}

/**
 * Makes a provider a member of a collection. Lower numbers come first. With `APP_GUARD`,
 * `APP_INTERCEPTOR`, `APP_PIPE` or `APP_FILTER` as the collection, it orders the global ones of that
 * kind. Repeat the decorator for several collections. Subclasses inherit it.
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
    if (typeof order === 'object' && order !== null) {
      throw checks.error('pass one object with all options, as in { collection, after }.');
    }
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
 * `@CollectionOrder()` for a provider that cannot carry a decorator: a value, a factory's result
 * or a class from another package. Put the result in `providers`. For a decorated class, it changes
 * only the options that it gives. Repeat it to give one member several keys.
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
