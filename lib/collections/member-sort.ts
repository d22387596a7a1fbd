import { condense, type Edges, Frontier, reverse } from '../common/graph.js';

/** For each member, by registration index, the members that it declares itself before and after. */
export interface Constraints {
  readonly before: Edges;
  readonly after: Edges;
}

export function hasConstraints({ before, after }: Constraints): boolean {
  return before.some(({ length }, member) => length + after[member].length > 0);
}

/** For each member, the members that have to come before it. */
export function predecessorsOf({ before, after }: Constraints): Edges {
  return reverse(before).map((declarers, member) => [...declarers, ...after[member]]);
}

/**
 * Sorts by number, then by index, and then moves each member that declares a constraint just far
 * enough to meet it. Others move only where nothing else can satisfy all constraints, which must
 * be free of cycles.
 */
export function sortMembers(orders: readonly number[], constraints: Constraints): number[] {
  const byNumber = orders.map((_, index) => index).sort((a, b) => orders[a] - orders[b] || a - b);
  if (!hasConstraints(constraints)) return byNumber;

  const { before, after } = constraints;
  const rank = new Array<number>(orders.length);
  byNumber.forEach((member, position) => (rank[member] = position));

  // Targets find their place first, so that a member follows a target that moves itself.
  const place = [...rank];
  for (const member of condense(before.map((own, index) => [...own, ...after[index]])).order) {
    for (const target of before[member]) place[member] = Math.min(place[member], place[target]);
    for (const target of after[member]) place[member] = Math.max(place[member], place[target]);
  }

  const byPlace = (a: number, b: number): number => place[a] - place[b] || rank[a] - rank[b];
  return new Frontier(predecessorsOf(constraints), byPlace).takeAll();
}
