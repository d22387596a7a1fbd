import { reachableFrom } from '../common/graph.js';
import { logger } from '../common/logger.js';
import { label, showDuration, summarize } from '../common/text.js';
import { reportProgress } from '../common/timer.js';
import type { AppProvider } from '../container/app-provider.js';
import type { ConstructionGraph } from '../wiring/construction-graph.js';

/** Names who holds up construction. A slow factory is no error, so there is no time limit. */
export async function withProgressLog(
  graph: ConstructionGraph,
  turns: readonly Promise<unknown>[],
): Promise<void> {
  if (turns.length === 0) return;
  const report = (waited: number): void => {
    const names = summarize(slowProviders(graph).map(label));
    logger.warn(`Still waiting after ${showDuration(waited)} for the construction of ${names}`);
  };
  const cancel = reportProgress(report, { unref: true });
  await Promise.all(turns).finally(cancel);
}

/** Unbuilt providers that a rule or a collection waits for, and that wait for nothing themselves. */
function slowProviders({ providers, edges, waits }: ConstructionGraph): AppProvider[] {
  const isUnbuilt = (node: number): boolean => {
    const provider = providers[node];
    return provider ? !provider.isSettled : edges[node].some(isUnbuilt);
  };
  return [
    ...reachableFrom(
      edges,
      waits.map(({ to }) => to),
    ),
  ]
    .filter((node) => isUnbuilt(node) && !edges[node].some(isUnbuilt))
    .flatMap((node) => providers[node] ?? []);
}
