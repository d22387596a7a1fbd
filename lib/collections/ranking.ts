import { OrderedLifecycleError } from '../common/errors.js';
import { findCycle, shortenPath } from '../common/graph.js';
import { label, quote } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { PlannedMember } from './collection-plan.js';
import { askKeys, askOrder } from './member-functions.js';
import { type Constraints, predecessorsOf, sortMembers } from './member-sort.js';
import { NO_TARGETS, TargetIndex, type Targets } from './member-targets.js';
import { hasKeyFunction, hasTargets, type Sortable, textKeysOf } from './member.js';

/** A member, with its instance if Nest has built one. */
export interface RankingInput<M extends Sortable = Sortable> {
  readonly member: M;
  readonly isBuilt: boolean;
  readonly instance?: unknown;
  /** A member that is left out is still ranked, so that the others keep their order. */
  readonly leftOutBy?: PlannedMember['leftOutBy'];
}

/** A member with everything that has decided its place. It does not keep the instance alive. */
export interface RankedMember {
  readonly member: Sortable;
  /** Its index in the input, which is in registration order. */
  readonly index: number;
  readonly order: number;
  readonly keys: readonly string[];
  readonly targets: Targets;
  readonly leftOutBy?: PlannedMember['leftOutBy'];
}

export interface Ranking {
  /** First member first. */
  readonly members: readonly RankedMember[];
  /** False if a factory has not run yet, so that the class of its result is not known. */
  readonly hasAllClasses: boolean;
  /** False if a class or a key is not known yet, so that an unmatched target may still match. */
  readonly isComplete: boolean;
}

/** Puts members in order. A member that is not built counts with what it declares. */
export function rankMembers(
  collection: string,
  inputs: readonly RankingInput[],
  container: AppContainer,
): Ranking {
  const members = inputs.map(({ member }) => member);
  const orders = inputs.map(({ member, instance }) => askOrder(collection, member, instance));
  const computedKeys = inputs.map(({ member, isBuilt, instance, leftOutBy }) =>
    isBuilt && !leftOutBy ? askKeys(collection, member, instance) : [],
  );
  const unbuilt = inputs.filter(({ isBuilt }) => !isBuilt).map(({ member }) => member);
  const hasAllClasses = unbuilt.every(({ type }) => type !== undefined);
  const isComplete = hasAllClasses && !unbuilt.some(hasKeyFunction);
  const targets = members.some(hasTargets)
    ? resolveTargets(
        collection,
        members,
        new TargetIndex(members, computedKeys, container),
        isComplete,
      )
    : members.map(() => NO_TARGETS);

  const ranked = sortMembers(orders, constraintsOf(targets)).map((index): RankedMember => ({
    member: members[index],
    index,
    order: orders[index],
    keys: [...new Set([...textKeysOf(members[index]), ...computedKeys[index]])],
    targets: targets[index],
    leftOutBy: inputs[index].leftOutBy,
  }));
  return { members: ranked, hasAllClasses, isComplete };
}

/** Throws if `before` and `after` form a cycle. */
function resolveTargets(
  collection: string,
  members: readonly Sortable[],
  index: TargetIndex,
  isComplete: boolean,
  withSubclasses = true,
): Targets[] {
  const targets = members.map((_, member) => index.targetsOf(member, { withSubclasses }));
  const cycle = findCycle(predecessorsOf(constraintsOf(targets)));
  if (!cycle) return targets;
  // A factory may yet return exactly the class that was named, and then its subclasses do not match.
  if (!isComplete && withSubclasses) {
    return resolveTargets(collection, members, index, false, false);
  }

  const path = shortenPath(cycle.reverse().map((member) => label(members[member])));
  throw new OrderedLifecycleError(
    'CONSTRAINT_CYCLE',
    `In the collection ${quote(collection)}, each of these has to come before the next: ${path.join(' -> ')}. Remove one of the "before" or "after" constraints.`,
  );
}

function constraintsOf(targets: readonly Targets[]): Constraints {
  return { before: targets.map(({ before }) => before), after: targets.map(({ after }) => after) };
}
