import { ArgumentChecks } from '../common/argument-checks.js';
import { OrderedLifecycleError, serviceInProviders } from '../common/errors.js';
import { label, quote, summarize } from '../common/text.js';
import { EMPTY_CONTENTS } from './collection-contents.js';
import { checkCollectionName, type CollectionName } from './collection-handle.js';
import type { CollectionLinker } from './collection-linker.js';
import { contentsOf, type LinkedCollection } from './collection-providers.js';
import { checkShape, type OrderedCollectionOptions } from './collection-token.js';

/**
 * Reads a collection without injecting it. Use it where a member injects the consumer, or for
 * members of lazy modules.
 */
export class OrderedCollections {
  /** @internal */
  constructor(private readonly linker: CollectionLinker) {
    if (!linker) throw serviceInProviders('OrderedCollections');
  }

  /**
   * The list as it is now, lazily loaded modules included. Call it from `onModuleInit` on: in a
   * constructor the members may not be built yet.
   *
   * @example
   * ```ts
   * const checks = collections.get<Check>('checks');
   * ```
   */
  get<T = unknown>(collection: CollectionName<T>, options?: { as?: 'list' }): readonly T[];
  /**
   * The map by key as it is now, in the order of the list.
   *
   * @example
   * ```ts
   * const fraud = collections.get<Check>('checks', { as: 'map' }).get('fraud');
   * ```
   */
  get<T = unknown>(collection: CollectionName<T>, options: { as: 'map' }): ReadonlyMap<string, T>;
  get(collection: CollectionName, options: OrderedCollectionOptions = {}): unknown {
    const checks = new ArgumentChecks('OrderedCollections.get()');
    const name = checkCollectionName(checks, collection);
    const shape = checkShape(checks, options);
    const linked = this.linker.find(name);
    if (linked?.[shape].isOverridden) return linked[shape].instance;
    if (!linked || linked.collection.members.length === 0) {
      this.linker.reportEmptyRead(name);
      return EMPTY_CONTENTS[shape];
    }
    const contents = contentsOf(linked);
    if (!contents) throw unavailable(linked);
    if (shape === 'map' && contents.mapError) throw contents.mapError;
    return contents[shape];
  }
}

function unavailable({ collection: { name, members }, holder }: LinkedCollection): Error {
  const providers = members.map(({ provider }) => provider);
  if (!holder.isSettled) {
    return new OrderedLifecycleError(
      'NOT_BUILT',
      `OrderedCollections.get(${quote(name)}) was called before the collection of ${summarize(providers.map(label))} was built. Call it in onModuleInit or later, not in a constructor or a factory.`,
    );
  }
  const scoped = providers.filter((provider) => provider.isRequestScoped).map(label);
  return new OrderedLifecycleError(
    'SCOPED_COLLECTION',
    `The collection ${quote(name)} is request-scoped through ${summarize(scoped)}, so it has no list outside a request. Inject it with @OrderedCollection(), or use ModuleRef.resolve(getCollectionToken(${quote(name)}), contextId, { strict: false }).`,
  );
}
