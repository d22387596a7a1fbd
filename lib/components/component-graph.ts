import { type Edges, reachableFrom, reverse } from '../common/graph.js';
import type { Named } from '../common/text.js';
import type { ComponentDefinition } from './component-definition.js';

/** Plain descriptions: nothing that uses this needs Nest. */
export interface ComponentGraph {
  /** In registration order. A component's index here is its node. */
  readonly definitions: readonly ComponentDefinition[];
  /** The components, then the ordinary providers through which one depends on another. */
  readonly nodes: readonly Named[];
  readonly dependencies: Edges;
}

/** Drops the ordinary providers that lead to no component, which are most of them. */
export function pruneGraph(
  definitions: readonly ComponentDefinition[],
  dependencies: Edges,
  nameOf: (node: number) => Named,
): ComponentGraph {
  const kept = [...reachableFrom(reverse(dependencies), definitions.keys())];
  const renumbered = new Map(kept.map((node, index) => [node, index]));
  return {
    definitions,
    nodes: kept.map((node) => definitions[node] ?? nameOf(node)),
    dependencies: kept.map((node) =>
      [...new Set(dependencies[node])].flatMap((target) => renumbered.get(target) ?? []),
    ),
  };
}
