import { Inject } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { tokenName } from '../common/text.js';
import { checkCollectionName, type CollectionName } from './collection-handle.js';
import { type CollectionShape, registerCollection } from './collection-providers.js';

/** The shape in which a collection is injected. */
export interface OrderedCollectionOptions {
  /**
   * A frozen array, or a `ReadonlyMap` by key in the same order.
   * @default 'list'
   */
  as?: 'list' | 'map';
}

function tokenFor(
  checks: ArgumentChecks,
  collection: CollectionName,
  options: OrderedCollectionOptions,
): string {
  const name = checkCollectionName(checks, collection);
  const shape = checkShape(checks, options);
  return registerCollection(name)[shape];
}

export function checkShape(
  checks: ArgumentChecks,
  options: OrderedCollectionOptions,
): CollectionShape {
  checks.options(options, ['as']);
  const { as: shape = 'list' } = options;
  if (shape !== 'list' && shape !== 'map') throw checks.mismatch('as', "'list' or 'map'", shape);
  return shape;
}

/**
 * The token of a collection, for a factory's `inject` and for `overrideProvider()`.
 *
 * @example
 * ```ts
 * const provider = {
 *   provide: 'number of handlers',
 *   inject: [getCollectionToken('handlers')],
 *   useFactory: (handlers: readonly unknown[]) => handlers.length,
 * };
 * ```
 */
export function getCollectionToken(
  collection: CollectionName,
  options: OrderedCollectionOptions = {},
): string {
  return tokenFor(new ArgumentChecks('getCollectionToken()'), collection, options);
}

/**
 * Injects all members of a collection, from every module: built, sorted and frozen.
 *
 * @example
 * ```ts
 * class Checkout {
 *   constructor(@OrderedCollection('checks') readonly checks: readonly Check[]) {}
 * }
 * ```
 */
export function OrderedCollection(
  collection: CollectionName,
  options: OrderedCollectionOptions = {},
): PropertyDecorator & ParameterDecorator {
  return (target: object, key?: string | symbol, index?: unknown): void => {
    const owner = typeof target === 'function' ? target : target.constructor;
    const site = `@OrderedCollection() in ${tokenName(owner)}`;
    const isParameter = typeof index === 'number' && key === undefined;
    const isProperty = index === undefined && key !== undefined && target !== owner;
    if (!isParameter && !isProperty) {
      throw new ArgumentChecks(site, 'INVALID_TARGET').error(
        'Nest injects only constructor parameters and instance properties. Move it to one of those.',
      );
    }
    Inject(tokenFor(new ArgumentChecks(site), collection, options))(target, key, index as number);
  };
}
