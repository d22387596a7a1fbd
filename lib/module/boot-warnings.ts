import { logger } from '../common/logger.js';
import { label, showDuration, summarize } from '../common/text.js';
import type { Gate } from '../entrances/gate.js';
import type { AppContext } from '../nest/app-contexts.js';
import { Phases } from '../run/phases.js';
import type { ShutdownSchedule, StepGraph } from '../steps/step-graph.js';
import type { Settings } from './settings.js';

export function warnOfCycles({ untangled, components }: StepGraph): void {
  for (const cycle of untangled.cycles) {
    const names = summarize(cycle.map((node) => label(components[node])));
    logger.warn(`${names} inject each other, so they start and stop by their phases alone.`);
  }
}

/** Many clients disconnect in `onModuleDestroy`, which is a trap for a component that stops later. */
export function warnOfEarlyDestroy(
  { exploration, components }: StepGraph,
  { workers, defaults, infrastructure }: ShutdownSchedule,
  stopOn: Settings['stopOn'],
): void {
  if (stopOn === 'onModuleDestroy' || components.length === 0) return;
  const late = new Set(
    [...(stopOn ? workers : []), ...defaults, ...infrastructure].flatMap(({ members }) => members),
  );
  const dependents = exploration.dependentsAmong(
    [...components.keys()].filter((node) => late.has(components[node])),
  );
  const pairs = exploration.providersWithHook('onModuleDestroy').flatMap((provider) => {
    const component = dependents.get(provider);
    const isTrapped = component && component.instance !== provider.instance;
    return isTrapped ? `${label(component)} depends on ${label(provider)}` : [];
  });
  if (pairs.length === 0) return;
  logger.warn(
    `${summarize(pairs)}. Nest calls that provider's onModuleDestroy() while the component still runs. To stop the components from phase 0 up first, set stopOn: 'onModuleDestroy'.`,
  );
}

/** The drain wins, since it loses nothing and has a timeout of its own. */
export function warnOfForcedClose({ appOptions }: AppContext, { drainHttp }: Settings): void {
  if (!appOptions?.forceCloseConnections || drainHttp !== undefined) return;
  logger.warn(
    'forceCloseConnections acts only after the HTTP drain, which lets requests finish first. Set drainHttp: false to close them at once, or drainHttp: true to keep the drain without this warning.',
  );
}

export function reportSkippedPhases(graph: StepGraph, { skipPhases }: Settings, gate: Gate): void {
  for (const phase of skipPhases) {
    const names = [
      ...graph.skipped
        .filter((node) => graph.phases[node] === phase)
        .map((node) => graph.components[node]),
      ...gate.entrances
        .filter(({ source, isSkipped }) => isSkipped && source.phase === phase)
        .map(({ source }) => source),
    ].map(({ name }) => name);
    const isKnown = [...Object.values(Phases), ...graph.phases].includes(phase);
    if (names.length > 0) logger.log(`Skipping phase ${phase} (skipPhases): ${summarize(names)}`);
    else if (!isKnown) {
      logger.warn(
        `skipPhases lists ${phase}, but no component has that phase. Correct or remove it.`,
      );
    }
  }
}

export function warnOfLongDelay({ preStopDelay, shutdownTimeout }: Settings): void {
  if (preStopDelay === 0 || preStopDelay < shutdownTimeout || shutdownTimeout === Infinity) return;
  logger.warn(
    `preStopDelay takes up all of shutdownTimeout (${showDuration(shutdownTimeout)}), and so leaves no time for the drain and the stops. Raise shutdownTimeout, or shorten preStopDelay.`,
  );
}
