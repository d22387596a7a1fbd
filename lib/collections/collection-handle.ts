import { ArgumentChecks } from '../common/argument-checks.js';

/** A collection's name, together with the type of its members. */
export interface CollectionHandle<T> {
  /** Shared by the whole app. The plain name means the same collection. */
  readonly name: string;
  /** Carries the type. It is never set. */
  readonly memberType?: T;
}

/** Names a collection: plain text, or a handle from `defineCollection()`, which also checks types. */
export type CollectionName<T = unknown> = string | CollectionHandle<T>;

/**
 * Returns a handle that is accepted wherever a name is, and lets only a `T` be a member.
 *
 * @example
 * ```ts
 * const CHECKS = defineCollection<Check>('checks');
 * ```
 */
export function defineCollection<T>(name: string): CollectionHandle<T> {
  return Object.freeze({ name: new ArgumentChecks('defineCollection()').name('the name', name) });
}

export function checkCollectionName(checks: ArgumentChecks, collection: unknown): string {
  if (collection === undefined) {
    throw checks.error(
      'the collection is undefined. That is usually a circular import: move defineCollection() to a file of its own.',
    );
  }
  const isHandle = typeof collection === 'object' && collection !== null && 'name' in collection;
  return checks.name('the collection name', isHandle ? collection.name : collection);
}
