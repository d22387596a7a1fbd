import { MinHeap } from './min-heap.js';

// No function in this file recurses, so the depth of a graph has no limit.

/** For each node, by index, the nodes that the node points to. */
export type Edges = readonly (readonly number[])[];

export interface Condensation {
  /** All nodes. Each comes after the nodes that it reaches in other groups, and beside its own group. */
  readonly order: readonly number[];
  /** Nodes have the same group exactly if they reach each other. */
  readonly groupOf: Int32Array;
}

/** Finds the strongly connected groups, by Tarjan's method. */
export function condense(edges: Edges): Condensation {
  const order: number[] = [];
  const groupOf = new Int32Array(edges.length).fill(-1);
  const visitedAt = new Int32Array(edges.length);
  const earliest = new Int32Array(edges.length);
  const nextEdge = new Int32Array(edges.length);
  const ungrouped: number[] = [];
  const path: number[] = [];
  let clock = 0;

  const enter = (node: number): void => {
    visitedAt[node] = earliest[node] = ++clock;
    path.push(node);
    ungrouped.push(node);
  };

  for (let root = 0; root < edges.length; root++) {
    if (visitedAt[root] === 0) enter(root);
    while (path.length > 0) {
      const node = path[path.length - 1];
      if (nextEdge[node] < edges[node].length) {
        const target = edges[node][nextEdge[node]];
        if (visitedAt[target] === 0) {
          enter(target);
          continue;
        }
        if (groupOf[target] < 0) earliest[node] = Math.min(earliest[node], earliest[target]);
        nextEdge[node]++;
        continue;
      }
      path.pop();
      while (earliest[node] === visitedAt[node] && groupOf[node] < 0) {
        const member = ungrouped.pop() as number;
        groupOf[member] = node;
        order.push(member);
      }
    }
  }
  return { order, groupOf };
}

/** The shortest cycle that begins with the edge `from` → `to`, which must lie on one. */
export function cycleThrough(edges: Edges, from: number, to: number): number[] {
  const cameFrom = new Map<number, number>([[to, from]]);
  for (const node of cameFrom.keys()) {
    if (cameFrom.has(from)) break;
    for (const target of edges[node]) if (!cameFrom.has(target)) cameFrom.set(target, node);
  }
  const cycle = [from];
  do cycle.push(cameFrom.get(cycle[cycle.length - 1]) as number);
  while (cycle[cycle.length - 1] !== from);
  return cycle.reverse();
}

/** Returns a cycle, with its first node repeated at the end, or undefined if the graph has none. */
export function findCycle(edges: Edges): number[] | undefined {
  const { groupOf } = condense(edges);
  for (let node = 0; node < edges.length; node++) {
    const target = edges[node].find((candidate) => groupOf[candidate] === groupOf[node]);
    if (target !== undefined) return cycleThrough(edges, node, target);
  }
  return undefined;
}

/** The roots, followed by everything that `next` leads to from them, nearest first. */
export function reachable<T>(roots: Iterable<T>, next: (node: T) => Iterable<T>): Set<T> {
  const reached = new Set(roots);
  // The iterator of a Set also visits the nodes that are added on the way.
  for (const node of reached) for (const target of next(node)) reached.add(target);
  return reached;
}

export function reachableFrom(edges: Edges, roots: Iterable<number>): Set<number> {
  return reachable(roots, (node) => edges[node]);
}

const STEPS_AT_EACH_END = 10;

/** For an error message: keeps both ends of a long path, and counts the steps between them. */
export function shortenPath(steps: readonly string[]): readonly string[] {
  const hidden = steps.length - 2 * STEPS_AT_EACH_END;
  if (hidden <= 1) return steps;
  return [
    ...steps.slice(0, STEPS_AT_EACH_END),
    `... ${hidden} more ...`,
    ...steps.slice(-STEPS_AT_EACH_END),
  ];
}

export function reverse(edges: Edges): number[][] {
  const reversed = edges.map((): number[] => []);
  edges.forEach((targets, node) => targets.forEach((target) => reversed[target].push(node)));
  return reversed;
}

/** A topological sort in steps: a node can be taken when all nodes that it points to have finished. */
export class Frontier {
  private readonly waiters: Edges;
  private readonly unfinished: number[];
  private readonly free: MinHeap<number>;

  constructor(waitsFor: Edges, compare: (a: number, b: number) => number) {
    this.waiters = reverse(waitsFor);
    this.unfinished = waitsFor.map(({ length }) => length);
    this.free = new MinHeap(compare);
    this.unfinished.forEach((count, node) => count === 0 && this.free.push(node));
  }

  peek(): number | undefined {
    return this.free.peek();
  }

  take(): number | undefined {
    return this.free.pop();
  }

  finish(node: number): void {
    this.waiters[node].forEach((waiter) => {
      if (--this.unfinished[waiter] === 0) this.free.push(waiter);
    });
  }

  /** All nodes not yet taken, in the order they would have if each finished at once. */
  takeAll(): number[] {
    const order: number[] = [];
    for (let node = this.take(); node !== undefined; node = this.take()) {
      order.push(node);
      this.finish(node);
    }
    return order;
  }
}
