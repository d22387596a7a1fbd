import { isObject } from '../common/instance-inspection.js';
import type { AppContainer } from '../nest/app-container.js';
import type { StagedSlots } from '../nest/provider-slots.js';
import { type LinkedCollection, tokensOf } from './collection-providers.js';
import { Collection, orderMethodOf } from './collection.js';
import type { Member } from './member-explorer.js';

/** The members that one lazy load brings, by collection. */
export type MembersByCollection = ReadonlyMap<string, readonly Member[]>;

/**
 * The fast path for lazy loads whose members cannot conflict with any other member. The list is
 * sorted only when it is read, so the cost of a load does not grow with the collection. Linking the
 * whole collection again for each load takes quadratic time and memory.
 */
export class AppendOnlyCollection {
  private readonly members: Member[];
  private readonly keys: Set<string>;

  private constructor(
    private readonly first: Collection,
    private readonly container: AppContainer,
  ) {
    this.members = [...first.members];
    this.keys = new Set(first.members.map(({ key }) => key));
  }

  static from(collection: Collection, container: AppContainer): AppendOnlyCollection | undefined {
    return collection.members.every(isSettledPlain)
      ? new AppendOnlyCollection(collection, container)
      : undefined;
  }

  /** Returns the collection with these built members, or undefined if one of them needs a full link. */
  append(added: readonly Member[], slots: StagedSlots): LinkedCollection | undefined {
    const keys = new Set(added.map(({ key }) => key));
    const isNew = keys.size === added.length && ![...keys].some((key) => this.keys.has(key));
    if (!isNew || !added.every(isSettledPlain)) return undefined;
    keys.forEach((key) => this.keys.add(key));
    for (const member of added) this.members.push(member);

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

/** True if the member's declaration runs none of the app's code, and names no other member. */
export function isPlain({ before, after, when, keyOf, provider }: Member): boolean {
  return before.length + after.length === 0 && !when && !keyOf && provider.hasDefaultScope;
}

function isSettledPlain(member: Member): boolean {
  const { instance, isSingleton, wrapper, host } = member.provider;
  // Nest 11 scans a module again for a concurrent load, and replaces its wrappers.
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
