import { ArgumentChecks } from '../common/argument-checks.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { label, quote, summarize } from '../common/text.js';
import { EMPTY_CONTENTS } from './collection-contents.js';
import { checkCollectionName, type CollectionName } from './collection-handle.js';
import type { CollectionLinker } from './collection-linker.js';
import { contentsOf, type LinkedCollection } from './collection-providers.js';

/**
 * Reads a collection without injecting it. Use it where a member injects the consumer, or for
 * members of lazy modules.
 */
export class OrderedCollections {
  /** @internal */
  constructor(private readonly linker: CollectionLinker) {}

  /**
   * The list as it is now, lazily loaded modules included. Call it from `onModuleInit` on: in a
   * constructor the members may not be built yet.
   *
   * @example
   * ```ts
   * const checks = collections.get<Check>('checks');
   * ```
   */
  get<T = unknown>(collection: CollectionName<T>): readonly T[] {
    const name = checkCollectionName(new ArgumentChecks('OrderedCollections.get()'), collection);
    const linked = this.linker.find(name);
    if (linked?.list.isOverridden) return linked.list.instance as readonly T[];
    if (!linked || linked.collection.members.length === 0) {
      this.linker.reportEmptyRead(name);
      return EMPTY_CONTENTS.list as readonly T[];
    }
    const contents = contentsOf(linked);
    if (!contents) throw unavailable(linked);
    return contents.list as readonly T[];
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
