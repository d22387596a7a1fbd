import { OrderedLifecycleError } from '../common/errors.js';
import { reverse } from '../common/graph.js';
import { label } from '../common/text.js';
import type { ComponentFilter, StepGraph } from './step-graph.js';

/**
 * Throws if one of the matching ordinary components depends on an `afterListen` component. The first
 * starts before the port opens and the second after, so no order works.
 */
export function assertNoneNeedsThePort(
  { exploration, components, phases }: StepGraph,
  filter: ComponentFilter,
): void {
  const { nodes, dependencies } = exploration.graph;
  const isManaged = (node: number): boolean => phases[node] !== undefined;
  /** For each node that was reached, the next one on its shortest way to an `afterListen` component. */
  const next = new Map<number, number | undefined>();
  components.forEach(({ isAfterListen }, node) => {
    if (isAfterListen && isManaged(node)) next.set(node, undefined);
  });
  const dependents = next.size > 0 ? reverse(dependencies) : [];

  for (const [node, dependency] of next) {
    if (dependency !== undefined && isManaged(node) && filter(components[node])) {
      const path: string[] = [];
      for (let at: number | undefined = node; at !== undefined; at = next.get(at)) {
        path.push(label(nodes[at]));
      }
      throw new OrderedLifecycleError(
        'ORDER_CONFLICT',
        `${path[0]} starts before the port opens, but depends on ${path.at(-1)}, which has afterListen: ${path.join(' -> ')}. Give ${path[0]} afterListen: true too, or remove that dependency.`,
      );
    }
    for (const dependent of dependents[node]) if (!next.has(dependent)) next.set(dependent, node);
  }
}
