export function append<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  const values = map.get(key);
  if (values) values.push(value);
  else map.set(key, [value]);
}

/** Groups by a number, lowest first. Items keep their order within a group. */
export function groupAscending<T>(items: Iterable<T>, rank: (item: T) => number): [number, T[]][] {
  const groups = new Map<number, T[]>();
  for (const item of items) append(groups, rank(item), item);
  return [...groups].sort(([a], [b]) => a - b);
}
