/** One collection's instances, in order. */
export interface CollectionContents {
  readonly list: readonly unknown[];
  readonly map: ReadonlyMap<string, unknown>;
  /** In the order of `list`: each member's index in registration order, and the order it had. */
  readonly ranking: readonly { readonly index: number; readonly order: number }[];
}

const WRITERS = ['set', 'delete', 'clear'];
const READERS = ['get', 'has', 'keys', 'values', 'entries', 'forEach', Symbol.iterator];

function refuse(map: object, methods: readonly (string | symbol)[], error: () => Error): void {
  const value = (): never => {
    throw error();
  };
  for (const method of methods) Object.defineProperty(map, method, { value });
}

/**
 * `Object.freeze()` alone leaves a `Map` writable. With a `flaw`, reading throws too: that is for a
 * map which nothing injects at boot, and which therefore may not fail the boot.
 */
export function frozenMap(
  entries: Iterable<readonly [string, unknown]>,
  flaw?: Error,
): ReadonlyMap<string, unknown> {
  const map = new Map(entries);
  refuse(map, WRITERS, () => new TypeError('An ordered collection is frozen. Change a copy.'));
  if (flaw) refuse(map, READERS, () => flaw);
  return Object.freeze(map);
}

export const EMPTY_CONTENTS: CollectionContents = Object.freeze({
  list: Object.freeze([]),
  map: frozenMap([]),
  ranking: [],
});
