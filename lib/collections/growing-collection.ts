import { isObject } from '../common/instance-inspection.js';
import type { AppContainer } from '../nest/app-container.js';
import type { StagedSlots } from '../nest/provider-slots.js';
import { tokensOf } from './collection-providers.js';
import { Collection, orderMethodOf } from './collection.js';
import type { LinkedCollection } from './linked-collection.js';
import type { Member } from './member-explorer.js';

/** The members that one lazy load brings, by collection. */
export type Arrivals = ReadonlyMap<string, readonly Member[]>;

/**
 * A collection to which lazy loads add members that cannot clash with any other. It is sorted only
 * when someone reads it, so a load costs the same however many have come before.
 */
export class GrowingCollection {
  private readonly members: Member[];
  private readonly keys: Set<string>;

  private constructor(
    private readonly first: Collection,
    private readonly container: AppContainer,
  ) {
    this.members = [...first.members];
    this.keys = new Set(first.members.map(({ key }) => key));
  }

  static from(collection: Collection, container: AppContainer): GrowingCollection | undefined {
    return collection.members.every(isSettledPlain)
      ? new GrowingCollection(collection, container)
      : undefined;
  }

  /** Returns the collection as it is with these built members, or nothing if one needs a closer look. */
  append(arrivals: readonly Member[], slots: StagedSlots): LinkedCollection | undefined {
    const keys = new Set(arrivals.map(({ key }) => key));
    const isNew = keys.size === arrivals.length && ![...keys].some((key) => this.keys.has(key));
    if (!isNew || !arrivals.every(isSettledPlain)) return undefined;
    keys.forEach((key) => this.keys.add(key));
    for (const member of arrivals) this.members.push(member);

    const { name } = this.first;
    const { length } = this.members;
    const inOrder = (): Member[] =>
      this.members.slice(0, length).sort((a, b) => a.provider.position - b.provider.position);
    const collection = once(() => new Collection(name, inOrder(), this.container));
    const contents = once(() =>
      collection().arrange(collection().members.map(({ provider }) => provider.instance)),
    );
    const tokens = tokensOf(name);
    return {
      get collection(): Collection {
        return collection();
      },
      holder: slots.putLazy(tokens.holder, () => ({ contents: contents() })),
      list: slots.putLazy(tokens.list, () => contents().list),
      map: slots.putLazy(tokens.map, () => contents().map),
    };
  }
}

/** Its declaration runs no code of the app's, and names no other member. */
export function isPlain({ before, after, when, keyOf, provider }: Member): boolean {
  return before.length + after.length === 0 && !when && !keyOf && provider.hasDefaultScope;
}

function isSettledPlain(member: Member): boolean {
  const { instance, isSingleton, wrapper, host } = member.provider;
  // Nest 11 scans a module again for a load beside this one.
  if (host.providers.get(wrapper.token) !== wrapper) return false;
  return (
    isPlain(member) &&
    isSingleton &&
    !wrapper.async &&
    isObject(instance) &&
    !orderMethodOf(instance)
  );
}

function once<T>(create: () => T): () => T {
  let made: { value: T } | undefined;
  return () => (made ??= { value: create() }).value;
}
