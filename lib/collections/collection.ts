import { ArgumentChecks } from '../common/argument-checks.js';
import { findCycle } from '../common/graph.js';
import { isObject } from '../common/instance-inspection.js';
import { append } from '../common/multimap.js';
import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';
import { label, printable, quote, tokenName } from '../common/text.js';
import { dereference, type TokenReference } from '../common/token.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { identify } from '../nest/instance-identity.js';
import { type CollectionContents, frozenMap } from './collection-contents.js';
import type { CollectionPlan } from './collection-plan.js';
import type { Member } from './member-explorer.js';
import { type Constraints, hasConstraints, predecessorsOf, sortMembers } from './member-sort.js';
import type { OrderedMember } from './membership.js';

/** The members of one collection, and the rules that put their instances in order. */
export class Collection {
  private readonly constraints: Constraints;
  private readonly ignoredTargets = new Map<Member, string[]>();
  private indexesByName?: Map<unknown, number[]>;

  constructor(
    readonly name: string,
    readonly members: readonly Member[],
    private readonly container: AppContainer,
  ) {
    this.constraints = {
      before: members.map((member) => this.resolveTargets(member, member.before)),
      after: members.map((member) => this.resolveTargets(member, member.after)),
    };
    this.assertNoCycle();
  }

  /** Takes the members' instances in registration order. */
  arrange(instances: readonly unknown[]): CollectionContents {
    const orders = this.members.map((member, index) => this.orderOf(member, instances[index]));
    const seen = new Set<unknown>();
    const sorted = sortMembers(orders, this.constraints).filter((index) => {
      const instance = identify(this.members[index].provider.host, instances[index]);
      return !isObject(instance) || (!seen.has(instance) && seen.add(instance));
    });
    const entries = sorted.map((index) => [this.members[index].key, instances[index]] as const);
    return {
      list: Object.freeze(sorted.map((index) => instances[index])),
      map: frozenMap(entries, this.duplicateKeyError(sorted.map((index) => this.members[index]))),
      ranking: sorted.map((index) => ({ index, order: orders[index] })),
    };
  }

  duplicateKeyError(members: readonly Member[] = this.members): OrderedLifecycleError | undefined {
    const owners = new Map<string, Member>();
    for (const member of members) {
      const owner = owners.get(member.key);
      if (owner) {
        return new OrderedLifecycleError(
          'DUPLICATE_KEY',
          `The collection ${quote(this.name)} is used as a map, but ${label(owner.provider)} and ${label(member.provider)} both have the key ${quote(member.key)}. Give one of them another "key".`,
        );
      }
      owners.set(member.key, member);
    }
    return undefined;
  }

  /** A request-scoped collection has no contents, and is shown by its declared orders. */
  toPlan(contents: CollectionContents | undefined): CollectionPlan {
    const declared = this.members.map(({ order }) => order);
    const ranking =
      contents?.ranking ??
      sortMembers(declared, this.constraints).map((index) => ({ index, order: declared[index] }));
    const keysOf = (indexes: readonly number[]): string[] =>
      indexes.map((i) => this.members[i].key);
    return {
      name: this.name,
      members: ranking.map(({ index, order }) => {
        const member = this.members[index];
        return {
          name: member.provider.name,
          module: member.provider.module,
          key: member.key,
          order,
          before: keysOf(this.constraints.before[index]),
          after: keysOf(this.constraints.after[index]),
          ignoredTargets: [...(this.ignoredTargets.get(member) ?? [])],
        };
      }),
    };
  }

  private orderOf(member: Member, instance: unknown): number {
    const order = orderMethodOf(instance)?.call(instance, this.name);
    if (typeof order !== 'number') return member.order;
    const site = `${label(member.provider)} in the collection ${quote(this.name)}`;
    return new ArgumentChecks(site).finiteNumber('the result of getCollectionOrder()', order);
  }

  private resolveTargets(member: Member, references: readonly TokenReference[]): number[] {
    return references.flatMap((reference) => {
      const target = dereference(reference);
      if (target === undefined) {
        this.container.require(reference, undefined, label(member.provider));
      }
      const indexes = this.indexesOf(target);
      if (indexes.length === 0) append(this.ignoredTargets, member, tokenName(target));
      return indexes;
    });
  }

  /** A target is a member's key, its class, its token or an alias of that. */
  private indexesOf(target: unknown): number[] {
    if (!this.indexesByName) {
      this.indexesByName = new Map();
      for (const [index, { key, provider }] of this.members.entries()) {
        for (const name of new Set([key, provider.declaredType, provider.token, provider])) {
          append(this.indexesByName, name, index);
        }
      }
    }
    const { indexesByName } = this;
    const ofProvider = (provider: AppProvider): number[] => indexesByName.get(provider) ?? [];
    return indexesByName.get(target) ?? this.container.find(target).flatMap(ofProvider);
  }

  private assertNoCycle(): void {
    const cycle = hasConstraints(this.constraints) && findCycle(predecessorsOf(this.constraints));
    if (!cycle) return;
    const path = cycle.reverse().map((index) => label(this.members[index].provider));
    throw new OrderedLifecycleError(
      'CONSTRAINT_CYCLE',
      `In the collection ${quote(this.name)}, each of these has to come before the next: ${printable(path.join(' -> '))}. Remove one of the "before" or "after" constraints.`,
    );
  }
}

function orderMethodOf(instance: unknown): OrderedMember['getCollectionOrder'] | undefined {
  try {
    const { getCollectionOrder } = instance as Partial<OrderedMember>;
    return typeof getCollectionOrder === 'function' ? getCollectionOrder : undefined;
  } catch {
    // An enrolled value can be null, or a proxy that throws outside a request.
    return undefined;
  }
}
