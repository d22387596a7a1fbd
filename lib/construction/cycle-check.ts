import { clearImmediate, setImmediate } from 'node:timers';
import { OrderedLifecycleError, type OrderedLifecycleErrorCode } from '../common/errors.js';
import { condense, cycleThrough, findCycle, shortenPath } from '../common/graph.js';
import { label } from '../common/text.js';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import { ConstructionGraph, type WaitReason } from './construction-graph.js';
import type { Wiring } from './wiring.js';

interface Diagnosis {
  readonly code: OrderedLifecycleErrorCode;
  readonly problem: string;
  readonly fix: string;
}

/** Most specific first: a cycle is blamed on the first of these reasons that it contains. */
const DIAGNOSES: [WaitReason | undefined, Diagnosis][] = [
  [
    'order',
    {
      code: 'ORDER_CONFLICT',
      problem: 'A provider needs one with a higher @InstantiationOrder(), which waits for it',
      fix: 'Give the first provider the higher order, or remove the dependency.',
    },
  ],
  [
    'dependsOn',
    {
      code: 'DEPENDS_ON_CYCLE',
      problem: '@DependsOn() makes a provider wait for itself',
      fix: 'Remove one of these dependencies.',
    },
  ],
  [
    'member',
    {
      code: 'COLLECTION_CYCLE',
      problem: 'A member of a collection depends on that collection',
      fix: 'Let the consumer inject OrderedCollections instead, and call get() when it needs the list.',
    },
  ],
  [
    undefined,
    {
      code: 'INJECTION_CYCLE',
      problem: 'Providers inject each other, so none can be built',
      fix: 'Remove one of these injections, or use forwardRef() on it.',
    },
  ],
];

const STEPS: Record<WaitReason, string> = {
  member: 'holds',
  dependsOn: 'depends on',
  order: 'has a higher order than',
  module: 'is built after all providers of its module, such as',
};

/**
 * Reports a cycle that would hang the boot. `forwardRef` excuses only a cycle of plain injections:
 * members and ordered providers are always waited for.
 */
export function assertNoCycle(wiring: Wiring, graph: ConstructionGraph): void {
  const { groupOf } = condense(graph.edges);
  const wait = graph.waits.find(({ from, to }) => groupOf[from] === groupOf[to]);
  const cycle = wait
    ? cycleThrough(graph.edges, wait.from, wait.to)
    : findPlainCycle(wiring, graph, groupOf);
  if (cycle) throw explain(wiring, graph, cycle);
}

function findPlainCycle(
  { container }: Wiring,
  { edges, providers }: ConstructionGraph,
  groupOf: Int32Array,
): number[] | undefined {
  const isOnCycle = (node: number): boolean =>
    edges[node].some((t) => groupOf[t] === groupOf[node]);
  if (!edges.some((_, node) => isOnCycle(node))) return undefined;
  return findCycle(
    edges.map((targets, node) => {
      if (!isOnCycle(node)) return [];
      const awaited = container.awaitedBy(providers[node] as AppProvider);
      return targets.filter((target) => awaited.includes(providers[target] as AppProvider));
    }),
  );
}

function explain(wiring: Wiring, graph: ConstructionGraph, cycle: number[]): OrderedLifecycleError {
  const reasonOfEdge = new Map(
    graph.waits.map(({ from, to, reason }) => [`${from} ${to}`, reason]),
  );
  const steps = cycle.slice(1).flatMap((node, index) => {
    const provider = graph.providers[node];
    return provider ? { provider, reason: reasonOfEdge.get(`${cycle[index]} ${node}`) } : [];
  });
  const [blamed, { code, problem, fix }] = DIAGNOSES.find(([reason]) =>
    steps.some((step) => step.reason === reason),
  ) as (typeof DIAGNOSES)[number];

  // The path ends with the step that is to blame. A cycle of @DependsOn() begins with that step.
  const at = steps.findIndex(({ reason }) => reason === blamed);
  const first = blamed === 'order' || blamed === 'member' ? at + 1 : at;
  const path = [...steps.slice(first), ...steps.slice(0, first)];

  const show = (provider: AppProvider): string => {
    const order = wiring.construction.find(provider)?.order;
    return label(wiring.nameOf(provider)) + (order === undefined ? '' : `, order ${order}`);
  };
  const lines = shortenPath(
    path.map(({ provider, reason }) => `${reason ? STEPS[reason] : 'injects'} ${show(provider)}`),
  ).map((step) => `  -> ${step}`);
  const origin = show(path[path.length - 1].provider);
  return new OrderedLifecycleError(code, [`${problem}:`, `  ${origin}`, ...lines, fix].join('\n'));
}

/** Resolves when no provider is held back any more. Rejects if a cycle would hold one back for ever. */
export async function awaitOrFindCycle(
  wiring: Wiring,
  roots: readonly AppProvider[],
  prerequisites: readonly Promise<unknown>[],
): Promise<void> {
  if (prerequisites.length === 0) return;
  const released = Promise.all(prerequisites);
  const isBuilt = await resolvesBeforeIdle(Promise.all([released, whenAllSettled(roots)]));
  // A cycle would have blocked the construction, so there is no need to build the graph.
  if (isBuilt && wiring.container.awaitsEveryInjection) return;

  assertNoCycle(wiring, new ConstructionGraph(wiring, roots));
  await released;
}

/** The import from `node:timers` still works in a test that has faked the global timers. */
function resolvesBeforeIdle(promise: Promise<unknown>): Promise<boolean> {
  let immediate: NodeJS.Immediate;
  const idle = new Promise<boolean>((resolve) => (immediate = setImmediate(resolve, false)));
  return Promise.race([promise.then(() => true), idle]).finally(() => clearImmediate(immediate));
}
