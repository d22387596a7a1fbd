import { OrderedLifecycleError } from '../common/errors.js';
import { isObject } from '../common/instance-inspection.js';
import { label, quote } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import { identify } from '../nest/instance-identity.js';
import { type CollectionContents, frozenMap } from './collection-contents.js';
import { askWhen } from './member-functions.js';
import {
  hasKeyFunction,
  hasTargets,
  type Member,
  mergeMembers,
  type Sortable,
  textKeysOf,
  withClassOfResult,
} from './member.js';
import { type RankedMember, type Ranking, type RankingInput, rankMembers } from './ranking.js';

type BuiltMember = RankingInput<Member>;

/** The members of one collection, and the rules that make a list and a map of their instances. */
export class Collection {
  /** Set once something is known to inject the map. Then two members with one key fail the boot. */
  isMapInjected: boolean = false;

  constructor(
    readonly name: string,
    readonly members: readonly Member[],
    private readonly container: AppContainer,
  ) {
    // Reports a cycle before any member is built.
    if (members.some(hasTargets)) this.rankAsDeclared();
  }

  /** True if a key, or whether a member is in the map at all, shows only when the members are built. */
  get hasUncertainKeys(): boolean {
    return !this.members.every(hasCertainKeys);
  }

  /** Takes the members' instances in registration order. */
  arrange(instances: readonly unknown[]): CollectionContents {
    const built = this.mergeSameInstances(
      this.members.map((member, index) => this.describeBuilt(member, instances[index])),
    );
    const ranking = rankMembers(this.name, built, this.container);
    const included = ranking.members.filter(({ leftOutBy }) => !leftOutBy);
    const mapError = this.findDuplicateKey(included);
    if (mapError && this.isMapInjected) throw mapError;
    const entries = included.flatMap(({ index, keys }) =>
      keys.map((key) => [key, built[index].instance] as const),
    );
    return {
      list: Object.freeze(included.map(({ index }) => built[index].instance)),
      map: frozenMap(entries, mapError),
      mapError,
      ranking,
    };
  }

  /** The order without instances, which is all that a request-scoped collection has outside a request. */
  rankAsDeclared(): Ranking {
    const inputs = this.members.map((member) => ({ member, isBuilt: false }));
    return rankMembers(this.name, inputs, this.container);
  }

  /** Looks for a duplicate among the keys that are certain before the members are built. */
  findDeclaredDuplicateKey(): OrderedLifecycleError | undefined {
    return this.findDuplicateKey(
      this.members.filter(hasCertainKeys).map((member) => ({ member, keys: textKeysOf(member) })),
    );
  }

  private findDuplicateKey(
    members: readonly Pick<RankedMember, 'member' | 'keys'>[],
  ): OrderedLifecycleError | undefined {
    const owners = new Map<string, Sortable>();
    for (const { member, keys } of members) {
      for (const key of keys) {
        const owner = owners.get(key) ?? member;
        owners.set(key, owner);
        if (owner === member || isSameValue(owner, member)) continue;
        return new OrderedLifecycleError(
          'DUPLICATE_KEY',
          `The collection ${quote(this.name)} is used as a map, but ${label(owner)} and ${label(member)} both have the key ${quote(key)}. Give one of them another "key". If they are one class, provide it in one module, and export it.`,
        );
      }
    }
    return undefined;
  }

  private describeBuilt(declared: Member, instance: unknown): BuiltMember {
    if (declared.provider.supply === 'factory' && (instance === null || instance === undefined)) {
      return { member: declared, isBuilt: true, instance, leftOutBy: 'factory' };
    }
    const member = withClassOfResult(this.name, declared, instance);
    const leftOutBy = askWhen(this.name, member, instance) ? undefined : 'when';
    return { member, isBuilt: true, instance, leftOutBy };
  }

  /**
   * An instance is in the list once, even if several providers hand it out. The exception is one mock
   * that replaces several members: it takes the place of each.
   */
  private mergeSameInstances(built: readonly BuiltMember[]): BuiltMember[] {
    const merged: (BuiltMember | undefined)[] = [...built];
    const firstWithIdentity = new Map<unknown, number>();
    const indexes = [...built.keys()].filter((index) => !built[index].leftOutBy);
    const mocks = indexes.filter((index) => built[index].member.isMock);
    const others = indexes.filter((index) => !built[index].member.isMock);

    for (const index of [...mocks, ...others]) {
      const { member, instance } = built[index];
      if (!isObject(instance)) continue;
      const identity = identify(member.provider.host, instance);
      const firstIndex = firstWithIdentity.get(identity);
      if (firstIndex === undefined) firstWithIdentity.set(identity, index);
      if (firstIndex === undefined || member.isMock) continue;
      const first = merged[firstIndex] as BuiltMember;
      merged[firstIndex] = { ...first, member: mergeMembers(this.name, first.member, member) };
      merged[index] = undefined;
    }
    return merged.filter((each) => each !== undefined);
  }
}

/** A factory may return null, or an instance whose class has a decorator with `when`. */
function hasCertainKeys(member: Member): boolean {
  return (
    member.type !== undefined &&
    member.provider.supply !== 'factory' &&
    member.settings.conditions.length === 0 &&
    !hasKeyFunction(member)
  );
}

/** True for one value under two tokens, which `arrange()` makes one member. */
function isSameValue(...members: [Sortable, Sortable]): boolean {
  const [a, b] = members.map(({ isMock, providers: [provider] }) =>
    !isMock && provider.supply === 'value' ? provider.identity : undefined,
  );
  return isObject(a) && a === b;
}
