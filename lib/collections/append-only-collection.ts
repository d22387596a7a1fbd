import { isObject } from '../common/instance-inspection.js';
import type { AppContainer } from '../nest/app-container.js';
import type { StagedSlots } from '../nest/provider-slots.js';
import { type LinkedCollection, tokensOf } from './collection-providers.js';
import { Collection } from './collection.js';
import { byRegistration } from './member-explorer.js';
import { orderMethodOf } from './member-functions.js';
import {
  hasKeyFunction,
  hasTargets,
  type Member,
  textKeysOf,
  withClassOfResult,
} from './member.js';

/** The members that one lazy load brings, by collection. */
export type MembersByCollection = ReadonlyMap<string, readonly Member[]>;

/**
 * The fast path for lazy loads whose members cannot conflict with any other member. The list is
 * sorted only when it is read, so the cost of a load does not grow with the collection. Linking the
 * whole collection again for each load takes quadratic time and memory.
 */
export class AppendOnlyCollection {
  private readonly members: Member[] = [];
  /** The keys and the instances of all members. A repeated one needs a full link. */
  private readonly taken = new Set<unknown>();

  private constructor(
    private readonly name: string,
    private readonly container: AppContainer,
  ) {}

  /** Undefined if a member that the collection already has rules out the fast path. */
  static from(
    { name, members }: Collection,
    container: AppContainer,
  ): AppendOnlyCollection | undefined {
    const collection = new AppendOnlyCollection(name, container);
    return collection.tryToAdd(members) ? collection : undefined;
  }

  /** Returns the collection with these built members, or undefined if one of them needs a full link. */
  append(added: readonly Member[], slots: StagedSlots): LinkedCollection | undefined {
    if (!this.tryToAdd(added)) return undefined;
    const { name } = this;
    const { length } = this.members;
    const inOrder = (): Member[] => this.members.slice(0, length).sort(byRegistration);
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

  private tryToAdd(added: readonly Member[]): boolean {
    const built = added.map((member) =>
      withClassOfResult(this.name, member, member.provider.instance),
    );
    const claims = built.flatMap((member) => [...textKeysOf(member), member.provider.identity]);
    const isNew =
      new Set(claims).size === claims.length && !claims.some((claim) => this.taken.has(claim));
    if (!isNew || !built.every(isSettledPlain)) return false;
    for (const claim of claims) this.taken.add(claim);
    for (const member of added) this.members.push(member);
    return true;
  }
}

/** True if the member's declaration runs none of the app's code, and names no other member. */
export function isPlain(member: Member): boolean {
  return (
    !hasTargets(member) &&
    !hasKeyFunction(member) &&
    member.settings.conditions.length === 0 &&
    member.provider.hasDefaultScope
  );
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
