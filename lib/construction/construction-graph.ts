import type { AppProvider } from '../nest/app-provider.js';
import type { Wiring } from './wiring.js';

/** Why one node waits for another, where the reason is not a plain injection. */
export type WaitReason = 'member' | 'dependsOn' | 'order' | 'module';

export interface Wait {
  readonly from: number;
  readonly to: number;
  readonly reason: WaitReason;
}

/**
 * The graph of which provider waits for which. A node without a provider stands for all providers
 * of one order.
 */
export class ConstructionGraph {
  readonly providers: (AppProvider | undefined)[] = [];
  readonly edges: number[][] = [];
  readonly waits: Wait[] = [];
  private readonly nodes = new Map<AppProvider, number>();

  constructor(wiring: Wiring, roots: readonly AppProvider[]) {
    const { collections, construction, container } = wiring;
    roots.forEach((provider) => this.nodeOf(provider));
    this.addLevels(construction.levels);

    // The iterator of a Map also visits the nodes that are added on the way.
    for (const [provider, node] of this.nodes) {
      const isCollection = collections.handedOutBy(provider) !== undefined;
      for (const target of wiring.collections.injectedBy(provider)) {
        this.addEdge(node, target, isCollection ? 'member' : undefined);
      }
      for (const target of construction.find(provider)?.dependsOn ?? []) {
        this.addEdge(node, target, 'dependsOn');
      }
    }

    // Nothing can inject a controller or an enhancer, so only a construction rule can wait for one.
    const awaited = this.waits.map(({ to }) => this.providers[to]);
    for (const provider of new Set(awaited)) {
      for (const earlier of provider ? container.builtBeforeInModule(provider) : []) {
        this.addEdge(this.nodeOf(provider as AppProvider), earlier, 'module');
      }
    }
  }

  private addLevels(levels: readonly AppProvider[][]): void {
    let below: number | undefined;
    for (const level of levels) {
      const all = this.addNode(undefined);
      for (const provider of level) {
        this.addEdge(all, provider, 'order');
        if (below !== undefined) this.edges[this.nodeOf(provider)].push(below);
      }
      below = all;
    }
  }

  private addEdge(from: number, target: AppProvider, reason: WaitReason | undefined): void {
    const to = this.nodeOf(target);
    this.edges[from].push(to);
    if (reason) this.waits.push({ from, to, reason });
  }

  private nodeOf(provider: AppProvider): number {
    let node = this.nodes.get(provider);
    if (node === undefined) this.nodes.set(provider, (node = this.addNode(provider)));
    return node;
  }

  private addNode(provider: AppProvider | undefined): number {
    this.providers.push(provider);
    return this.edges.push([]) - 1;
  }
}
