import type { Settings } from '../app/settings.js';
import { hasMethod } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { nameOfPhase, Phases } from '../common/phases.js';
import { label, summarize } from '../common/text.js';
import type { Gate } from '../entrances/gate.js';
import type { Component } from '../lifecycle/component.js';
import type { Group } from '../lifecycle/planner.js';
import { membersOf, type ShutdownSchedule } from '../lifecycle/shutdown-schedule.js';
import type { StepGraph } from '../lifecycle/step-graph.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { CLOSING_HOOKS, type ClosingHook } from '../nest/hooks.js';
import { canReplace } from '../nest/moved-hooks.js';

/** Warns where one of Nest's shutdown hooks comes on the wrong side of a component's stop, and no order is safe. */
export function warnOfMisplacedHooks(
  graph: StepGraph,
  schedule: ShutdownSchedule,
  stopOn: Settings['stopOn'],
  gate: Gate,
  container: AppContainer,
): void {
  if (graph.components.length === 0) return;
  const { workers, beforeDestroy, defaults, afterMiddleHooks, infrastructure } = schedule;
  const stopsLate = [...defaults, ...afterMiddleHooks, ...infrastructure];
  const destroyed = graph.exploration.providersWithHook('onModuleDestroy');

  if (stopOn !== 'onModuleDestroy') {
    const fromZero = [...(stopOn ? workers : []), ...stopsLate.filter(({ phase }) => phase >= 0)];
    warn(
      findEarlyDestroys(graph, destroyed, membersOf(fromZero)),
      "Nest calls that provider's onModuleDestroy() while the component still runs. To stop the components from phase 0 up first, set stopOn: 'onModuleDestroy'.",
    );
  }
  warnOfLastPhases(
    graph,
    destroyed,
    infrastructure.filter(({ phase }) => phase < 0),
    container,
  );
  const stopped = membersOf([...workers, ...beforeDestroy, ...stopsLate]).filter(
    ({ hasStop }) => hasStop,
  );
  warnOfLateShutdownHooks(graph, stopped, schedule, gate, container);
}

interface EarlyDestroy {
  readonly provider: AppProvider;
  readonly component: Component;
}

/** Many clients disconnect in `onModuleDestroy`, which is a trap for a component that stops later. */
function findEarlyDestroys(
  graph: StepGraph,
  destroyed: readonly AppProvider[],
  late: readonly Component[],
): EarlyDestroy[] {
  if (destroyed.length === 0 || late.length === 0) return [];
  const dependents = graph.findDependents(late);
  return destroyed.flatMap((provider) => {
    const component = dependents.get(provider);
    return component && component.instance !== provider.instance ? { provider, component } : [];
  });
}

function warnOfLastPhases(
  graph: StepGraph,
  destroyed: readonly AppProvider[],
  groups: readonly Group<Component>[],
  container: AppContainer,
): void {
  // The last phase first: the fix has to move the hook behind every component that needs the provider.
  const lastFirst = [...groups].reverse();
  const phases = new Map(
    lastFirst.flatMap((group) => membersOf([group]).map((each) => [each, group.phase])),
  );
  const found = findEarlyDestroys(
    graph,
    destroyed,
    [...phases.keys()].filter(({ hasStop }) => hasStop),
  );
  const instances = new Set(graph.components.map(({ instance }) => instance));
  const fixes = found.map(({ provider, component }) =>
    instances.has(provider.instance)
      ? `Move that code into the stop of ${label(provider)}.`
      : moveLine(container, provider, phases.get(component) as number, 'onModuleDestroy'),
  );
  warn(
    found,
    `Nest calls that provider's onModuleDestroy() while the component still runs, since the phases below 0 stop last. ${[...new Set(fixes)].join(' ')}`,
  );
}

/** Many queue clients finish their jobs in `onApplicationShutdown`, when the component has stopped. */
function warnOfLateShutdownHooks(
  graph: StepGraph,
  stopped: readonly Component[],
  { hooksAhead, infrastructure }: ShutdownSchedule,
  gate: Gate,
  container: AppContainer,
): void {
  const exempt = new Set([
    ...graph.components.map(({ instance }) => instance),
    ...gate.drainedInstances,
  ]);
  const ahead = new Set(hooksAhead.map(({ provider }) => provider));
  const owners = [...new Set(graph.exploration.providersWithHook('onApplicationShutdown'))].filter(
    ({ instance, role }) => role !== 'controller' && !exempt.has(instance),
  );
  const stopsLast = new Set(membersOf(infrastructure));
  const found = [
    ...graph.findDependencies(
      owners.filter((each) => !ahead.has(each)),
      stopped,
    ),
    ...graph.findDependencies(
      owners.filter((each) => ahead.has(each)),
      stopped.filter((each) => !stopsLast.has(each)),
    ),
  ];
  for (const [provider, component] of found) {
    logger.warn(
      `${label(provider)} has an onApplicationShutdown(), and depends on ${label(component)}, which will have stopped by then. ${moveLine(container, provider, Phases.WORKERS, 'onApplicationShutdown')}`,
    );
  }
}

/** The provider is named as text, since its package may not export its class or its token. */
function moveLine(
  container: AppContainer,
  provider: AppProvider,
  phase: number,
  hook: ClosingHook,
): string {
  const instance = provider.instance as object;
  // The provider's earlier hooks move too. An onModuleDestroy that stayed would hold the moved hook back.
  const hooks = CLOSING_HOOKS.slice(0, CLOSING_HOOKS.indexOf(hook) + 1).filter(
    (each) => each === hook || hasMethod(instance, each),
  );
  const isAddressable = container.find(provider.token).includes(provider);
  if (
    !provider.isSingleton ||
    !isAddressable ||
    !hooks.every((each) => canReplace(instance, each))
  ) {
    return `Move that code into a component, since a hook of ${label(provider)} cannot be moved.`;
  }
  const phaseName = nameOfPhase(phase);
  const reference = container.referenceTo(provider);
  const names = hooks.map((each) => `'${each}'`).join(', ');
  const stop = hooks.length > 1 ? `[${names}]` : names;
  return `To move the hook, add this to a module's providers: provideLifecycle(${reference}, { phase: ${phaseName ? `Phases.${phaseName}` : phase}, stop: ${stop} })`;
}

function warn(found: readonly EarlyDestroy[], explanation: string): void {
  const pairs = found.map(
    ({ provider, component }) => `${label(component)} depends on ${label(provider)}`,
  );
  if (pairs.length > 0) logger.warn(`${summarize(pairs)}. ${explanation}`);
}
