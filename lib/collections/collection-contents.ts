import type { Ranking } from './ranking.js';

/** One collection's instances, in order. */
export interface CollectionContents {
  readonly list: readonly unknown[];
  readonly map: ReadonlyMap<string, unknown>;
  /** What reading the map throws, if two members have the same key. */
  readonly mapError?: Error;
  /** Also has the members that are left out. */
  readonly ranking: Ranking;
}

const WRITERS = ['set', 'delete', 'clear'];
const READERS = ['get', 'has', 'keys', 'values', 'entries', 'forEach', Symbol.iterator];

function frozenError(): Error {
  return new TypeError('An ordered collection is frozen. Change a copy.');
}

function refuse(map: object, methods: readonly (string | symbol)[], error: () => Error): void {
  const value = (): never => {
    throw error();
  };
  for (const method of methods) Object.defineProperty(map, method, { value });
}

/**
 * `Object.freeze()` alone leaves a `Map` writable. With a `readError`, reading throws too. That is
 * for a duplicate key in a map that nothing injects, which must not fail the boot.
 */
export function frozenMap(
  entries: Iterable<readonly [string, unknown]>,
  readError?: Error,
): ReadonlyMap<string, unknown> {
  const map = new Map(entries);
  refuse(map, WRITERS, frozenError);
  if (readError) refuse(map, READERS, () => readError);
  return Object.freeze(map);
}

export const EMPTY_CONTENTS: CollectionContents = Object.freeze({
  list: Object.freeze([]),
  map: frozenMap([]),
  ranking: { members: [], hasAllClasses: true, isComplete: true },
});

/** The methods of a `Map` throw if `this` is a proxy. This copy has methods that are bound to the real map. */
export function usableThroughProxy(
  map: ReadonlyMap<string, unknown>,
): ReadonlyMap<string, unknown> {
  const readers = Object.create(Map.prototype, { size: { get: () => map.size } }) as Record<
    PropertyKey,
    unknown
  >;
  for (const reader of READERS) {
    readers[reader] = (Reflect.get(map, reader) as () => unknown).bind(map);
  }
  const copy = new Map(
    Map.prototype.entries.call(map as Map<string, unknown>) as Iterable<[string, unknown]>,
  );
  refuse(readers, WRITERS, frozenError);
  return Object.freeze(Object.setPrototypeOf(copy, readers) as typeof map);
}
