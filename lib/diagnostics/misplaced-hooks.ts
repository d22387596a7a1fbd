import type { Settings } from '../app/settings.js';
import { methodOf } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { label, printable, summarize } from '../common/text.js';
import type { Gate } from '../entrances/gate.js';
import type { Component } from '../lifecycle/component.js';
import type { Group } from '../lifecycle/planner.js';
import type { ShutdownSchedule, StepGraph } from '../lifecycle/step-graph.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Hook } from '../nest/hooks.js';

/** Warns where one of Nest's shutdown hooks comes on the wrong side of a component's stop. */
export function warnOfMisplacedHooks(
  graph: StepGraph,
  schedule: ShutdownSchedule,
  stopOn: Settings['stopOn'],
  gate: Gate,
): void {
  if (graph.components.length === 0) return;
  const { workers, defaults, infrastructure } = schedule;
  const stopping = (groups: readonly Group<Component>[]): number[] =>
    nodesOf(graph, groups).filter((node) => hasStop(graph.components[node]));

  const destroyed = graph.exploration.providersWithHook('onModuleDestroy');
  if (stopOn !== 'onModuleDestroy') {
    const pairs = earlyDestroys(
      graph,
      destroyed,
      nodesOf(graph, stopOn ? [...workers, ...defaults] : defaults),
    );
    warn(
      pairs.map(({ text }) => text),
      "Nest calls that provider's onModuleDestroy() while the component still runs. To stop the components from phase 0 up first, set stopOn: 'onModuleDestroy'.",
    );
  }
  for (const group of infrastructure) {
    const pairs = earlyDestroys(graph, destroyed, stopping([group]));
    const fixes = new Set(
      pairs.map(({ provider }) => fixFor(graph, provider, group.phase, 'onModuleDestroy')),
    );
    warn(
      pairs.map(({ text }) => text),
      `Nest calls that provider's onModuleDestroy() while the component still runs, since the phases below 0 stop last. ${[...fixes].join(' ')}`,
    );
  }
  warnOfLateShutdownHooks(graph, stopping([...workers, ...defaults, ...infrastructure]), gate);
}

/** Many clients disconnect in `onModuleDestroy`, which is a trap for a component that stops later. */
function earlyDestroys(
  { exploration }: StepGraph,
  destroyed: readonly AppProvider[],
  late: readonly number[],
): { provider: AppProvider; text: string }[] {
  if (destroyed.length === 0 || late.length === 0) return [];
  const dependents = exploration.dependentsAmong(late);
  return destroyed.flatMap((provider) => {
    const component = dependents.get(provider);
    if (!component || component.instance === provider.instance) return [];
    return { provider, text: `${label(component)} depends on ${label(provider)}` };
  });
}

/** Many queue clients finish their jobs in `onApplicationShutdown`, when every component has stopped. */
function warnOfLateShutdownHooks(
  { exploration, components }: StepGraph,
  stopped: readonly number[],
  gate: Gate,
): void {
  const exempt = new Set([...components.map(({ instance }) => instance), ...gate.drainedAhead]);
  const owners = exploration
    .providersWithHook('onApplicationShutdown')
    .filter(({ instance, role }) => role !== 'controller' && !exempt.has(instance));
  for (const [provider, component] of exploration.dependenciesAmong(stopped, [
    ...new Set(owners),
  ])) {
    logger.warn(
      `${label(provider)} has an onApplicationShutdown(), and depends on ${label(component)}, which will have stopped by then. ${moveLine(provider, Phases.WORKERS, 'onApplicationShutdown')}`,
    );
  }
}

function fixFor(
  { components }: StepGraph,
  provider: AppProvider,
  phase: number,
  hook: Hook,
): string {
  const isComponent = components.some(({ instance }) => instance === provider.instance);
  return isComponent
    ? `Move that code into the stop of ${label(provider)}.`
    : moveLine(provider, phase, hook);
}

function moveLine(provider: AppProvider, phase: number, hook: Hook): string {
  if (!provider.isSingleton || provider.role === 'enhancer' || provider.role === 'middleware') {
    return `Move that code into a component, since a hook of ${label(provider)} cannot be moved.`;
  }
  const { token, name } = provider;
  const named = Object.entries(Phases).find(([, value]) => value === phase);
  const reference = printable(typeof token === 'string' ? `'${token}'` : name);
  return `To move the hook, add this to a module's providers: provideLifecycle(${reference}, { phase: ${named ? `Phases.${named[0]}` : phase}, stop: '${hook}' })`;
}

function nodesOf({ components }: StepGraph, groups: readonly Group<Component>[]): number[] {
  const members = new Set(groups.flatMap((group) => group.members));
  return [...components.keys()].filter((node) => members.has(components[node]));
}

function hasStop({ definition }: Component): boolean {
  return (
    methodOf(definition.methods, 'stop') !== undefined || Boolean(definition.background?.length)
  );
}

function warn(findings: readonly string[], explanation: string): void {
  if (findings.length > 0) logger.warn(`${summarize(findings)}. ${explanation}`);
}
