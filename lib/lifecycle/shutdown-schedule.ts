import { Phases } from '../common/phases.js';
import type { Gate } from '../entrances/gate.js';
import type { AppProvider } from '../nest/app-provider.js';
import { CLOSING_HOOKS, type HookOwner } from '../nest/hooks.js';
import { canReplace } from '../nest/moved-hooks.js';
import type { Component } from './component.js';
import { type Group, only, type Schedule } from './planner.js';
import type { ComponentFilter, StepGraph } from './step-graph.js';

/** The drains and stops of a shutdown, in order. Nest's hooks run between some of these lists. */
export interface ShutdownSchedule extends Pick<Schedule<Component>, 'placements'> {
  /** The phases from 1000 up, without the components that an `onModuleDestroy` needs. */
  readonly workers: readonly Group<Component>[];
  /** Components of lower phases that inject a provider which closes in `onModuleDestroy`. */
  readonly beforeDestroy: readonly Group<Component>[];
  /** The components that an `onModuleDestroy` has needed, and the phases from 0 to 999. */
  readonly defaults: readonly Group<Component>[];
  /** Components of those phases that a `beforeApplicationShutdown` needs. */
  readonly afterMiddleHooks: readonly Group<Component>[];
  /** The `onApplicationShutdown` hooks that need a component, and that the library therefore calls at this point. */
  readonly hooksAhead: readonly HookOwner[];
  /** The components that those hooks need, and the phases below 0. */
  readonly infrastructure: readonly Group<Component>[];
}

export interface ShutdownScope {
  readonly gate: Gate;
  readonly filter?: ComponentFilter;
  /** Whether dependencies move components across Nest's hooks. */
  readonly followsHooks: boolean;
  /** Further classes that may still run during the hooks. It is `all` if we cannot know which. */
  readonly inUse?: readonly AppProvider[] | 'all';
}

export function planShutdown(graph: StepGraph, scope: ShutdownScope): ShutdownSchedule {
  const { groups, placements } = graph.stopWithDrains(scope.gate, scope.filter);
  const between = (low: number, high: number): Group<Component>[] =>
    groups.filter(({ phase }) => phase >= low && phase < high);
  const high = between(Phases.WORKERS, Infinity);
  const middle = between(Phases.DEFAULT, Phases.WORKERS);
  const low = between(-Infinity, Phases.DEFAULT);

  const moves =
    scope.followsHooks && graph.components.length > 0
      ? findMoves(graph, scope, membersOf(high), membersOf(middle), membersOf(low))
      : NO_MOVES;
  const { spared, early, forMiddleHooks, forLastHooks, hooksAhead } = moves;
  const isMoved = (each: Component): boolean =>
    early.has(each) || forMiddleHooks.has(each) || forLastHooks.has(each);
  return {
    placements,
    workers: select(high, (each) => !spared.has(each)),
    beforeDestroy: select([...middle, ...low], (each) => early.has(each)),
    defaults: [
      ...select(high, (each) => spared.has(each)),
      ...select(middle, (each) => !isMoved(each)),
    ],
    afterMiddleHooks: select(middle, (each) => forMiddleHooks.has(each) && !forLastHooks.has(each)),
    hooksAhead,
    infrastructure: [
      ...select(middle, (each) => forLastHooks.has(each)),
      ...select(low, (each) => !early.has(each)),
    ],
  };
}

export function membersOf(groups: readonly Group<Component>[]): Component[] {
  return groups.flatMap(({ members }) => members.flatMap((member) => member ?? []));
}

interface Moves {
  readonly spared: ReadonlySet<Component>;
  readonly early: ReadonlySet<Component>;
  readonly forMiddleHooks: ReadonlySet<Component>;
  readonly forLastHooks: ReadonlySet<Component>;
  readonly hooksAhead: readonly HookOwner[];
}

const NONE = new Set<Component>();
const NO_MOVES: Moves = {
  spared: NONE,
  early: NONE,
  forMiddleHooks: NONE,
  forLastHooks: NONE,
  hooksAhead: [],
};

/**
 * Finds the components that move across Nest's hooks. Each set also has what its members depend on, or
 * what depends on them, so no move breaks a dependency.
 */
function findMoves(
  graph: StepGraph,
  { gate, inUse = [] }: ShutdownScope,
  high: readonly Component[],
  middle: readonly Component[],
  low: readonly Component[],
): Moves {
  const { exploration } = graph;
  const [destroyed, beforeShutdown, lastHooks] = CLOSING_HOOKS.map((hook) =>
    exploration.hookOwners(hook),
  );
  const lower = [...middle, ...low];

  // A component stops before a provider that it injects closes, unless something may still use it then.
  const lateHandlers = lower.flatMap(({ entrance }) => [...(entrance?.providers ?? [])]);
  const users = [
    ...providersOfOwners([...destroyed, ...beforeShutdown, ...lastHooks]),
    ...gate.workInFlight.listenerProviders,
    ...lateHandlers,
  ];
  const dependents = inUse === 'all' ? [] : graph.above(providersOfOwners(destroyed));
  const pinned = new Set(
    dependents.length > 0 ? graph.under([...users, ...(inUse as AppProvider[])]) : [],
  );
  const isLower = new Set(lower);
  const early = new Set(dependents.filter((each) => isLower.has(each) && !pinned.has(each)));

  // A component stays up for the last two hooks of a provider that injects it.
  const stoppable = lower.filter((each) => each.hasStop && !each.isDrain && !early.has(each));
  const hooksAhead = findHooksAhead(
    graph,
    gate,
    lastHooks,
    stoppable,
    low.filter((each) => !early.has(each)),
  );
  const neededBy = (owners: readonly HookOwner[]): Set<Component> =>
    new Set(graph.strictlyUnder(providersOfOwners(owners)));
  return {
    spared: new Set(
      high.some(({ isDrain }) => !isDrain) ? graph.under(providersOfOwners(destroyed)) : [],
    ),
    early,
    forMiddleHooks: neededBy(beforeShutdown),
    forLastHooks: neededBy(hooksAhead),
    hooksAhead,
  };
}

/**
 * Finds the `onApplicationShutdown` hooks to call early. Such a hook often closes its provider, so it
 * is called early only if nothing that runs later depends on that provider.
 */
function findHooksAhead(
  graph: StepGraph,
  gate: Gate,
  owners: readonly HookOwner[],
  stoppable: readonly Component[],
  infrastructure: readonly Component[],
): HookOwner[] {
  const needs = graph.findDependencies(providersOfOwners(owners), stoppable);
  const candidates = new Set(
    owners.filter(
      ({ provider, instance }) =>
        needs.has(provider) &&
        provider.role !== 'module' &&
        !gate.drainedInstances.has(instance) &&
        canReplace(instance, 'onApplicationShutdown'),
    ),
  );
  if (candidates.size === 0) return [];
  const isStoppable = new Set(stoppable);
  const stillRunning = [
    ...infrastructure.filter(({ isDrain }) => !isDrain),
    ...graph
      .strictlyUnder(providersOfOwners([...candidates]))
      .filter((each) => isStoppable.has(each)),
  ];
  const laterHooks = providersOfOwners(owners.filter((owner) => !candidates.has(owner)));
  const stillNeeded = graph.providersUnder(stillRunning, laterHooks);
  return [...candidates].filter(({ provider }) => !stillNeeded.has(provider));
}

function providersOfOwners(owners: readonly HookOwner[]): AppProvider[] {
  return owners.map(({ provider }) => provider);
}

function select(groups: readonly Group<Component>[], matches: ComponentFilter): Group<Component>[] {
  return groups
    .map((group) => only(group, { has: matches }))
    .filter(({ members }) => members.some(Boolean));
}
