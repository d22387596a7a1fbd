import { type Edges, reverse } from '../common/graph.js';
import { groupAscending } from '../common/multimap.js';
import type { NodePhases, UntangledGraph } from './untangle.js';

/** The phase in which a node takes its turn, and why. */
export interface Placement {
  readonly phase: number;
  /** The component whose own phase that is. */
  readonly source: number;
  /** The neighbour from which it came, unless the node is its own source. */
  readonly via?: number;
}

/** One phase of one operation. */
export interface Step {
  readonly phase: number;
  /** In registration order, with those that are only passed through. */
  readonly nodes: readonly number[];
  /** By index in `nodes`: which of them have to finish first. */
  readonly waitsFor: Edges;
}

export interface Schedule {
  readonly steps: readonly Step[];
  readonly placements: readonly (Placement | undefined)[];
}

/** A node starts in the lowest phase among the roots that are it or depend on it. */
export function planStart(graph: UntangledGraph, rootPhases: NodePhases): Schedule {
  const { dependencies, order } = graph;
  const placements = spread([...order].reverse(), dependencies, rootPhases, (a, b) => a < b);
  return { placements, steps: toSteps(placements, dependencies) };
}

/** A node stops in the highest phase among itself and all that it depends on. */
export function planStop(graph: UntangledGraph, phases: NodePhases): Schedule {
  const dependents = reverse(graph.dependencies);
  const placements = spread(graph.order, dependents, phases, (a, b) => a > b);
  return { placements, steps: toSteps(placements, dependents).reverse() };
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
function toSteps(placements: readonly (Placement | undefined)[], waitsFor: Edges): Step[] {
  const placed = [...placements.keys()].filter((node) => placements[node]);
  const indexInStep = new Int32Array(placements.length);
  return groupAscending(placed, (node) => (placements[node] as Placement).phase).map(
    ([phase, nodes]) => {
      nodes.forEach((node, index) => (indexInStep[node] = index));
      const inStep = (node: number): number[] =>
        waitsFor[node]
          .filter((other) => placements[other]?.phase === phase)
          .map((other) => indexInStep[other]);
      return { phase, nodes, waitsFor: nodes.map(inStep) };
    },
  );
}
