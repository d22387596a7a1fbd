import type { CollectionLinker } from '../collections/collection-linker.js';
import type { LinkedCollection } from '../collections/collection-providers.js';
import { logger } from '../common/logger.js';
import { label, quote, summarize } from '../common/text.js';
import { ENHANCER_TOKENS } from '../nest/enhancer-lists.js';
import { findSimilarName, hasTypo, isTypo } from './similar-name.js';

/**
 * Limits the search for typos, which compares each suspect with all names. An app with more unused
 * names than this has them on purpose.
 */
const MOST_SUSPECTS = 50;

/** Warns of a collection name that is probably a typo for another one, once for each name. */
export class CollectionTypos {
  private readonly warnedOf = new Set<string>();

  constructor(private readonly collections: CollectionLinker) {
    collections.onEmptyRead((name) => this.warnOfEmpty(name, collections.all.filter(hasMembers)));
  }

  /** Looks only at collections that this app uses, because other apps in the process declare names too. */
  check(linked: readonly LinkedCollection[]): void {
    const all = [...this.collections.all, ...linked];
    const filled = all.filter(hasMembers);
    if (filled.length === 0) return;
    const isProviderInjected = this.collections.createInjectionTest();
    const isInjected = ({ list, map }: LinkedCollection): boolean =>
      isProviderInjected(list) || isProviderInjected(map);

    const empty = all.filter((entry) => !hasMembers(entry) && isInjected(entry));
    for (const entry of empty.slice(0, MOST_SUSPECTS)) this.warnOfEmpty(nameOf(entry), filled);
    this.warnOfUninjected(linked.filter(hasMembers), filled, isInjected);
  }

  /** The typo is in the consumer. */
  private warnOfEmpty(name: string, filled: readonly LinkedCollection[]): void {
    if (this.warnedOf.has(name)) return;
    const meant = findSimilarName(name, filled.map(nameOf));
    if (meant === undefined) return;
    this.warnedOf.add(name);
    logger.warn(`The collection ${quote(name)} has no members. Did you mean ${quote(meant)}?`);
  }

  /** The typo is in a member. */
  private warnOfUninjected(
    changed: readonly LinkedCollection[],
    filled: readonly LinkedCollection[],
    isInjected: (entry: LinkedCollection) => boolean,
  ): void {
    // Comparing a few names costs less than finding out what the app injects.
    const names = [...filled.map(nameOf), ...ENHANCER_TOKENS];
    if (filled.length <= MOST_SUSPECTS && !hasTypo(names)) return;
    const suspects = changed.filter(
      (entry) => !isInjected(entry) && !this.warnedOf.has(nameOf(entry)),
    );
    if (suspects.length === 0 || this.collections.isServiceInjected) return;
    // Requests use the collections of global guards and the like, which nothing has to inject.
    const injected = [...filled.filter(isInjected).map(nameOf), ...ENHANCER_TOKENS];
    for (const { collection } of suspects.slice(0, MOST_SUSPECTS)) {
      const { name, members } = collection;
      const meant = injected.find((other) => isTypo(name, other));
      if (meant === undefined) continue;
      this.warnedOf.add(name);
      logger.warn(
        `Nothing injects the collection ${quote(name)} of ${summarize(members.map(label))}. Did you mean ${quote(meant)}?`,
      );
    }
  }
}

function hasMembers({ collection }: LinkedCollection): boolean {
  return collection.members.length > 0;
}

function nameOf({ collection }: LinkedCollection): string {
  return collection.name;
}
