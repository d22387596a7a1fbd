import { types } from 'node:util';
import { ArgumentChecks } from '../common/argument-checks.js';
import { showError } from '../common/error-text.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { findCycle } from '../common/graph.js';
import { isObject } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { append } from '../common/multimap.js';
import { ignore } from '../common/promises.js';
import { label, printable, quote, tokenName } from '../common/text.js';
import { dereference, type TokenReference } from '../common/token.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { identify } from '../nest/instance-identity.js';
import { type CollectionContents, frozenMap, type RankedMember } from './collection-contents.js';
import type { CollectionPlan } from './collection-plan.js';
import { labelOf, type Member } from './member-explorer.js';
import { type Constraints, hasConstraints, predecessorsOf, sortMembers } from './member-sort.js';
import type { OrderedMember } from './membership.js';

/** The members of one collection, and the rules that put their instances in order. */
export class Collection {
  /** Set once something is known to inject the map. Then two members with one key are an error. */
  isMapInjected: boolean = false;
  private readonly constraints: Constraints;
  private readonly warnedOf = new Set<Member>();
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
    const seen = new Set<unknown>();
    const ranking = this.rank(instances).flatMap((ranked): RankedMember | [] => {
      const [member, instance] = [this.members[ranked.index], instances[ranked.index]];
      if (!this.isSwitchedOn(member, instance)) return { ...ranked, isLeftOut: true };
      const identity = identify(member.provider.host, instance);
      if (isObject(identity) && seen.has(identity)) return [];
      seen.add(identity);
      return { ...ranked, key: this.keyOf(member, instance) };
    });
    const included = ranking.filter(({ isLeftOut }) => !isLeftOut);
    const duplicate = this.duplicateKeyError(
      included.map(({ index, key }) => ({ ...this.members[index], key })),
    );
    if (duplicate && this.isMapInjected) throw duplicate;
    return {
      list: Object.freeze(included.map(({ index }) => instances[index])),
      map: frozenMap(
        included.map(({ index, key }) => [key, instances[index]]),
        duplicate,
      ),
      ranking,
    };
  }

  /** Puts all members in order. Without instances, it goes by the declared orders. */
  rank(instances: readonly unknown[] = []): RankedMember[] {
    const orders = this.members.map((member, index) => this.orderOf(member, instances[index]));
    return sortMembers(orders, this.constraints).map((index) => ({
      index,
      order: orders[index],
      key: this.members[index].key,
    }));
  }

  /** By default among the members that are certain to be in, with a key that is known in advance. */
  duplicateKeyError(
    members: readonly Member[] = this.members.filter(({ when, keyOf }) => !when && !keyOf),
  ): OrderedLifecycleError | undefined {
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
  toPlan(ranking: readonly RankedMember[] = this.rank()): CollectionPlan {
    const keysOf = (indexes: readonly number[]): string[] =>
      indexes.map((i) => this.members[i].key);
    return {
      name: this.name,
      members: ranking.map(({ index, order, key, isLeftOut }) => {
        const member = this.members[index];
        return {
          name: member.name ?? member.provider.name,
          module: member.provider.module,
          key,
          order,
          before: keysOf(this.constraints.before[index]),
          after: keysOf(this.constraints.after[index]),
          ignoredTargets: [...(this.ignoredTargets.get(member) ?? [])],
          ...(isLeftOut && { leftOut: true }),
        };
      }),
    };
  }

  private orderOf(member: Member, instance: unknown): number {
    const order = orderMethodOf(instance)?.call(instance, this.name);
    if (typeof order !== 'number') return member.order;
    return this.checksOf(member).finiteNumber('the result of getCollectionOrder()', order);
  }

  private isSwitchedOn(member: Member, instance: unknown): boolean {
    const { when, provider } = member;
    if (when) {
      const answer = this.ask(member, 'when', () => when(instance));
      if (!types.isPromise(answer)) return Boolean(answer);
      answer.catch(ignore);
      throw this.checksOf(member).error(
        'when() returned a promise. Return true or false, and await what it needs in a factory.',
      );
    }
    if (
      (instance === null || instance === undefined) &&
      provider.supply === 'factory' &&
      !this.warnedOf.has(member)
    ) {
      this.warnedOf.add(member);
      logger.warn(
        `The factory of ${label(provider)} returned ${String(instance)}, which is now a member of the collection ${quote(this.name)}. To leave it out, add when: Boolean to its provideCollectionMember().`,
      );
    }
    return true;
  }

  private keyOf(member: Member, instance: unknown): string {
    const { keyOf } = member;
    const key = keyOf ? this.ask(member, 'key', () => keyOf(instance)) : member.key;
    if (typeof key === 'string') return key;
    throw this.checksOf(member).mismatch('the result of key()', 'a string', key);
  }

  private ask(member: Member, option: 'when' | 'key', call: () => unknown): unknown {
    try {
      return call();
    } catch (cause) {
      const { message } = this.checksOf(member).error(`${option}() threw: ${showError(cause)}`);
      throw new OrderedLifecycleError('INVALID_ARGUMENT', message, { cause });
    }
  }

  private checksOf(member: Member): ArgumentChecks {
    return new ArgumentChecks(`${labelOf(member)} in the collection ${quote(this.name)}`);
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
      for (const [index, { key, provider, type }] of this.members.entries()) {
        for (const name of new Set([key, type, provider.declaredType, provider.token, provider])) {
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
    const path = cycle.reverse().map((index) => labelOf(this.members[index]));
    throw new OrderedLifecycleError(
      'CONSTRAINT_CYCLE',
      `In the collection ${quote(this.name)}, each of these has to come before the next: ${printable(path.join(' -> '))}. Remove one of the "before" or "after" constraints.`,
    );
  }
}

export function orderMethodOf(instance: unknown): OrderedMember['getCollectionOrder'] | undefined {
  try {
    const { getCollectionOrder } = (instance ?? {}) as Partial<OrderedMember>;
    return typeof getCollectionOrder === 'function' ? getCollectionOrder : undefined;
  } catch {
    // An enrolled value can be a proxy that throws outside a request.
    return undefined;
  }
}
