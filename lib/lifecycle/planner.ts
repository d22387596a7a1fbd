import { condense, type Edges, Frontier, reverse } from '../common/graph.js';
import { append, groupAscending } from '../common/multimap.js';

/** The phase in which a node is called, and why. */
export interface Placement {
  readonly phase: number;
  /** The component that has declared this phase. */
  readonly source: number;
  /** The neighbour through which the node got this phase, unless the node has declared the phase itself. */
  readonly via?: number;
}

/** One phase of one operation. */
export interface Group<Member> {
  readonly phase: number;
  /**
   * The members in registration order. An empty place is a node that is not called, and only carries
   * the order between others.
   */
  readonly members: readonly (Member | undefined)[];
  /** For each place, the places that have to finish first. */
  readonly waitsFor: Edges;
}

export interface Schedule<Member> {
  readonly groups: readonly Group<Member>[];
  /** The placement of each node. */
  readonly placements: readonly (Placement | undefined)[];
}

/** Returns the member for a node, or `undefined` if the operation does not call that node. */
type MemberOf<Member> = (node: number, phase: number) => Member | undefined;

/** A node starts in its own phase, or in the earlier phase of a component that depends on it. */
export function planStart<Member>(
  graph: UntangledGraph,
  rootPhases: NodePhases,
  memberOf: MemberOf<Member>,
): Schedule<Member> {
  const { dependencies, order } = graph;
  const placements = spread([...order].reverse(), dependencies, rootPhases, (a, b) => a < b);
  return { placements, groups: toGroups(placements, dependencies, memberOf) };
}

/** A node stops in its own phase, or in the higher phase of a component that it depends on. */
export function planStop<Member>(
  graph: UntangledGraph,
  phases: NodePhases,
  memberOf: MemberOf<Member>,
): Schedule<Member> {
  const dependents = reverse(graph.dependencies);
  const placements = spread(graph.order, dependents, phases, (a, b) => a > b);
  return { placements, groups: toGroups(placements, dependents, memberOf).reverse() };
}

/** Returns the group with only some of its members. The order between those members stays. */
export function only<Member>(
  group: Group<Member>,
  chosen: Pick<ReadonlySet<Member>, 'has'>,
): Group<Member> {
  return {
    ...group,
    members: group.members.map((member) => (member && chosen.has(member) ? member : undefined)),
  };
}

/** Hands out the places of a group in the order of the calls. Drains come first. */
export function frontierOf({ members, waitsFor }: Group<{ readonly isDrain: boolean }>): Frontier {
  const rankOf = (place: number): number => {
    const member = members[place];
    return member ? Number(!member.isDrain) : -1;
  };
  return new Frontier(waitsFor, (a, b) => rankOf(a) - rankOf(b) || a - b);
}

/** One pass in topological order, so no component needs a list of all that it reaches. */
function spread(
  order: readonly number[],
  edges: Edges,
  phases: NodePhases,
  wins: (phase: number, over: number) => boolean,
): (Placement | undefined)[] {
  const placements = edges.map((_, node): Placement | undefined => {
    const phase = phases[node];
    return phase === undefined ? undefined : { phase, source: node };
  });
  for (const node of order) {
    const own = placements[node];
    if (!own) continue;
    for (const target of edges[node]) {
      const current = placements[target];
      if (current && !wins(own.phase, current.phase)) continue;
      placements[target] = { phase: own.phase, source: own.source, via: node };
    }
  }
  return placements;
}

/** A path between two nodes of a phase never leaves it, so edges to other phases can go. */
function toGroups<Member>(
  placements: readonly (Placement | undefined)[],
  waitsFor: Edges,
  memberOf: MemberOf<Member>,
): Group<Member>[] {
  const byPhase = new Map<number, number[]>();
  const placeOf = new Int32Array(placements.length);
  placements.forEach((placement, node) => {
    if (!placement) return;
    const nodes = byPhase.get(placement.phase);
    if (nodes) placeOf[node] = nodes.push(node) - 1;
    else byPhase.set(placement.phase, [node]);
  });
  const inGroup = (node: number): readonly number[] => {
    const others = waitsFor[node];
    if (others.length === 0) return others;
    const phase = placements[node]?.phase;
    return others
      .filter((other) => placements[other]?.phase === phase)
      .map((other) => placeOf[other]);
  };
  return [...byPhase]
    .sort(([a], [b]) => a - b)
    .map(([phase, nodes]) => ({
      phase,
      members: nodes.map((node) => memberOf(node, phase)),
      waitsFor: nodes.map(inGroup),
    }));
}

/** The phase of each component, by node. Nodes without one are only passed through. */
export type NodePhases = readonly (number | undefined)[];

export interface UntangledGraph {
  /**
   * The dependencies without cycles. This graph can have more nodes than the original, and those have
   * no phase.
   */
  readonly dependencies: Edges;
  /** Every node, after all that it depends on. */
  readonly order: readonly number[];
  /** Groups of two or more components that depended on each other. */
  readonly cycles: readonly number[][];
}

/**
 * Replaces each cycle with a chain of its components by phase. What depended on any part of it
 * now depends on the whole chain, and the chain depends on all that any part depended on.
 */
export function untangle(original: Edges, phases: NodePhases): UntangledGraph {
  const { order, groupOf } = condense(original);
  const tangles = new Map<number, number[]>();
  original.forEach((targets, node) => {
    if (targets.some((target) => groupOf[target] === groupOf[node])) {
      append(tangles, groupOf[node], node);
    }
  });
  if (tangles.size === 0) return { dependencies: original, order, cycles: [] };

  const tops = new Map([...tangles.keys()].map((group, index) => [group, original.length + index]));
  const outward = (node: number): number[] =>
    original[node]
      .filter((target) => groupOf[target] !== groupOf[node])
      .map((target) => tops.get(groupOf[target]) ?? target);
  const dependencies = [...original.map((_, node) => outward(node)), ...[...tops].map(() => [])];

  const cycles: number[][] = [];
  for (const [group, nodes] of tangles) {
    const components = nodes.filter((node) => phases[node] !== undefined);
    let below = dependencies.push(nodes.flatMap(outward)) - 1;
    for (const [, level] of groupAscending(components, (node) => phases[node] as number)) {
      for (const node of level) dependencies[node] = [below];
      below = dependencies.push(level) - 1;
    }
    dependencies[tops.get(group) as number] = [below];
    if (components.length > 1) cycles.push(components);
  }
  return { dependencies, order: condense(dependencies).order, cycles };
}
