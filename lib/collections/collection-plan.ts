import { tokenName } from '../common/text.js';
import type { Ranking } from './ranking.js';

/** One collection in the plan, or one list of global guards, interceptors, pipes or filters. */
export interface CollectionPlan {
  /** As given to `@CollectionOrder()`. */
  name: string;
  /** In the order in which they are injected, or run. */
  members: PlannedMember[];
}

/** One member of a collection in the plan, with what decided its place. */
export interface PlannedMember {
  /** The provider's class name or token. */
  name: string;
  /** The Nest module that provides it. */
  module: string;
  /** Its key in the map, or the first of its keys. */
  key: string;
  /** All of its keys, if it has several. */
  keys?: string[];
  /** Its number: the declared one, or what its `getCollectionOrder()` has returned. */
  order: number;
  /** Keys of the members that it declares itself before. */
  before: string[];
  /** Keys of the members that it declares itself after. */
  after: string[];
  /** Targets of `before` and `after` that are not in the collection. */
  ignoredTargets: string[];
  /** Targets that may match the class or the key of a member that only a request builds. */
  pendingTargets?: string[];
  /** Set if the member is not in the list. */
  leftOut?: boolean;
  /** Why it is left out: its `when` has returned false, or its factory has returned `null` or `undefined`. */
  leftOutBy?: 'when' | 'factory';
}

export function planCollection(name: string, { members, isComplete }: Ranking): CollectionPlan {
  const firstKeys: string[] = [];
  for (const { index, keys, member } of members) firstKeys[index] = keys[0] ?? member.name;
  return {
    name,
    members: members.map(({ member, index, order, keys, targets, leftOutBy }) => {
      const unmatched = targets.unmatched.map(tokenName);
      return {
        name: member.name,
        module: member.module,
        key: firstKeys[index],
        ...(keys.length > 1 && { keys: [...keys] }),
        order,
        before: targets.before.map((target) => firstKeys[target]),
        after: targets.after.map((target) => firstKeys[target]),
        ignoredTargets: isComplete ? unmatched : [],
        ...(!isComplete && unmatched.length > 0 && { pendingTargets: unmatched }),
        ...(leftOutBy && { leftOut: true, leftOutBy }),
      };
    }),
  };
}
