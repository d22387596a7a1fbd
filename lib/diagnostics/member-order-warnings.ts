import type { Declarer, EnhancerFindings } from '../collections/global-enhancers.js';
import { hasKeyFunction, type Sortable } from '../collections/member.js';
import type { Ranking } from '../collections/ranking.js';
import { logger } from '../common/logger.js';
import { label, quote, tokenName } from '../common/text.js';
import type { AppProvider } from '../nest/app-provider.js';
import { isTypo } from './similar-name.js';

/** Limits the search for typos, which compares each target with the names of all members. */
const MOST_TARGETS = 50;

/** A target that matches nothing may be an optional plug-in, so it gets a warning only if it looks like a typo. */
export function warnOfMistypedTargets(
  collection: string,
  ranking: Ranking,
  isNew: (provider: AppProvider) => boolean,
): void {
  if (!ranking.isComplete) return;
  for (const { member, target } of unmatchedTargetsOf(ranking).slice(0, MOST_TARGETS)) {
    const meant = findMeant(ranking, member, target);
    if (!meant || ![...member.providers, ...meant.member.providers].some(isNew)) continue;
    logger.warn(
      `${label(member)} names ${quote(tokenName(target))} in "before" or "after", which matches no member of the collection ${quote(collection)}, and is ignored. Did you mean ${quote(meant.name)}?`,
    );
  }
}

/** A global guard that runs in the wrong place can be a security hole, so every unmatched target gets a warning. */
export function warnOfEnhancerFindings({ token, idleOrders, rankings }: EnhancerFindings): void {
  const unmatched = rankings.flatMap((ranking) =>
    unmatchedTargetsOf(ranking).map(({ member, target }) => {
      const meant = findMeant(ranking, member, target);
      const advice = meant
        ? `Did you mean ${quote(meant.name)}?`
        : 'Register it, or remove it from "before" or "after".';
      return `${label(member)} names ${quote(tokenName(target))} in "before" or "after", which matches nothing that is registered as ${token}, and is ignored. ${advice}`;
    }),
  );
  for (const warning of new Set([...idleOrders, ...unmatched])) logger.warn(warning);
}

export function warnOfLazyEnhancer({ membership, target, provider }: Declarer): void {
  logger.warn(
    `${label({ name: tokenName(target), module: provider.module })} has an order for ${membership.collection} in a lazily loaded module, and Nest sets up global guards, interceptors, pipes and filters only at boot. Move it to a module that the app imports.`,
  );
}

function unmatchedTargetsOf({ members }: Ranking): { member: Sortable; target: unknown }[] {
  return members.flatMap(({ member, targets }) =>
    targets.unmatched.map((target) => ({ member, target })),
  );
}

function findMeant(
  { members }: Ranking,
  declarer: Sortable,
  target: unknown,
): { member: Sortable; name: string } | undefined {
  const written = tokenName(target);
  // The compiler has checked the spelling of a class or a symbol, so only its very name is suspect.
  const isMeant = (name: string): boolean =>
    typeof target === 'string'
      ? isTypo(written, name)
      : name.toLowerCase() === written.toLowerCase();
  for (const { member, keys, leftOutBy } of members) {
    // A member that is left out was not asked for its key, so the target may be correct.
    const isUnknown = leftOutBy === 'factory' || (leftOutBy && hasKeyFunction(member));
    if (member === declarer || isUnknown) continue;
    const name = [...keys, member.name].find(isMeant);
    if (name !== undefined) return { member, name };
  }
  return undefined;
}
