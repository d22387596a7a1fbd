import { condense, type Edges } from '../common/graph.js';
import { append, groupAscending } from '../common/multimap.js';

/** The phase of each component, by node. Nodes without one are only passed through. */
export type NodePhases = readonly (number | undefined)[];

export interface UntangledGraph {
  /** Free of cycles. It can have more nodes than the original, all without a phase. */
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
