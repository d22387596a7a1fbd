import { condense, reachableFrom, reverse, shortenPath } from '../common/graph.js';
import { logger, warnDuringBoot } from '../common/logger.js';
import { append } from '../common/multimap.js';
import { Deferred } from '../common/promises.js';
import { label, showDuration, summarize } from '../common/text.js';
import { SLOW_TIME, wait } from '../common/wait.js';
import { ConstructionGraph } from '../construction/construction-graph.js';
import type { Wiring } from '../construction/wiring.js';
import type { AppProvider } from '../nest/app-provider.js';
import { nameForUser } from '../nest/own-modules.js';
import { TURNSTILE } from '../nest/turnstile.js';

const LOOK_INTERVAL = 250;

/** A provider that holds the construction up, or several that wait for each other. */
interface Blocker {
  readonly key: AppProvider;
  readonly names: string;
}

/**
 * Logs the providers that keep Nest from building an app: those that are not built, although all
 * their dependencies are. Its timer keeps no process alive. A slow factory is no error, so the
 * watch never fails the boot.
 */
export class ConstructionWatch {
  private readonly works = new Set<Promise<unknown>>();
  private over?: Deferred;
  /** For each provider that holds the boot up: since when, and how often the log has named it. */
  private known = new Map<AppProvider, { since: number; named: number }>();
  private last?: { unbuilt: number; blockers: Blocker[] };

  constructor(
    private readonly wiring: Wiring,
    /** Finds the providers that a factory has asked for on demand, and that a construction rule holds back. */
    private readonly findHeldBack: () => AppProvider[],
  ) {}

  /** Watches until `work` settles, or until all providers are built: a testing module may never be initialised. */
  watch(work: Promise<unknown>): void {
    const onEnd = (): void => void (this.works.delete(work) && this.works.size === 0 && this.end());
    this.works.add(work);
    work.then(onEnd, onEnd);
    if (this.over) return;
    this.over = new Deferred();
    void wait(this.over.promise, {
      unref: true,
      every: LOOK_INTERVAL,
      onSlow: (waited) => this.look(waited),
      onStuck: () =>
        void this.report(
          'Nothing is left to run while Nest waits',
          this.findBlockers(this.wiring.container.unbuilt),
        ),
    });
  }

  private end(): void {
    this.over?.resolve();
    this.works.clear();
    this.known.clear();
    this.over = this.last = undefined;
  }

  private look(now: number): void {
    const { unbuilt } = this.wiring.container;
    if (unbuilt.length === 0) return this.end();
    if (this.last?.unbuilt !== unbuilt.length) {
      this.last = { unbuilt: unbuilt.length, blockers: this.findBlockers(unbuilt) };
    }
    const { blockers } = this.last;
    this.known = new Map(
      blockers.map(({ key }) => [
        key,
        this.known.get(key) ?? { since: now - LOOK_INTERVAL, named: 0 },
      ]),
    );

    const due = new Map<number, Blocker[]>();
    for (const blocker of blockers) {
      const times = this.known.get(blocker.key) as { since: number; named: number };
      if (now - times.since >= (times.named + 1) * SLOW_TIME) append(due, ++times.named, blocker);
    }
    due.forEach(
      (slow, count) =>
        void this.report(`Still waiting after ${showDuration(count * SLOW_TIME)}`, slow),
    );
  }

  private async report(situation: string, blockers: readonly Blocker[]): Promise<void> {
    if (blockers.length === 0) return;
    // After an error the boot is over, so the providers that are left unbuilt block nothing.
    if (await this.wiring.container.hasFailedProvider()) return this.end();
    const sentences = [
      `${situation} for the construction of ${summarize(blockers.map(({ names }) => names))}`,
    ];
    const held = this.findHeldBack();
    if (held.length > 0) {
      sentences.push(
        `Meanwhile ${summarize(held.map(label))} was asked for, and waits for its turn by @InstantiationOrder() or @DependsOn(). A factory that awaits it waits for itself: give that factory the higher order`,
      );
    }
    warnDuringBoot(sentences.join('. '));
  }

  /** The providers that others wait for and that wait for nobody else, or only for each other. */
  private findBlockers(unbuilt: readonly AppProvider[]): Blocker[] {
    const { providers, edges } = new ConstructionGraph(this.wiring, unbuilt);
    const isPending = (node: number): boolean => providers[node]?.isSettled === false;
    // A provider can wait through the node of a whole order, or through a provider that is built on demand.
    const open = edges.map((targets, node) =>
      isPending(node) || !providers[node]?.hasDefaultScope ? targets : [],
    );
    const waiting = reachableFrom(reverse(open), [...edges.keys()].filter(isPending));
    const waits = open.map((targets) => targets.filter((target) => waiting.has(target)));
    const { groupOf } = condense(waits);

    const groups = new Map<number, AppProvider[]>();
    for (const node of waiting) {
      if (isPending(node)) append(groups, groupOf[node], providers[node] as AppProvider);
    }
    waits.forEach(
      (targets, node) =>
        targets.some((target) => groupOf[target] !== groupOf[node]) && groups.delete(groupOf[node]),
    );
    return [...groups.values()].flatMap((group) => {
      const begun = group.filter(({ wrapper }) => wrapper.settlementSignal);
      const blamed =
        group.length > 1 ? begun : begun.flatMap((provider) => this.suspectsFor(provider));
      const names = blamed.flatMap(({ wrapper }) => nameForUser(wrapper) ?? []).map(label);
      if (names.length === 0) return [];
      return {
        key: group[0],
        names:
          group.length > 1
            ? `${shortenPath(names).join(' and ')}, which wait for each other`
            : shortenPath(names).join(' or '),
      };
    });
  }

  /** Nest tells nobody when a transient factory or a promised value is done, so its consumer seems to hang. */
  private suspectsFor(provider: AppProvider): AppProvider[] {
    const unseen = this.wiring.collections
      .injectedBy(provider)
      .filter(
        ({ wrapper, supply, token }) =>
          token !== TURNSTILE && (wrapper.async || (wrapper.isTransient && supply === 'factory')),
      );
    return provider.supply === 'class' && unseen.length > 0 ? unseen : [provider, ...unseen];
  }
}

/** Nest builds request-scoped and transient providers on demand, so a higher order cannot wait for them. */
export function warnOfOnDemandProviders(
  levels: AppProvider[][],
  among: readonly AppProvider[],
): void {
  const highest = levels.map((level) => level.some((p) => p.isSingleton)).lastIndexOf(true);
  const lower = new Set(levels.slice(0, Math.max(highest, 0)).flat());
  const onDemand = among.filter((provider) => lower.has(provider) && !provider.isSingleton);
  if (onDemand.length === 0) return;
  logger.warn(
    `Singletons with a higher @InstantiationOrder() do not wait for ${summarize(onDemand.map(label))}: request-scoped and transient providers are built on demand.`,
  );
}
