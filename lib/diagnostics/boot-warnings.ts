import type { Settings } from '../app/settings.js';
import { logger } from '../common/logger.js';
import { Phases, showPhase } from '../common/phases.js';
import { label, printable, showDuration, summarize } from '../common/text.js';
import type { Gate, OutsideDelay } from '../entrances/gate.js';
import type { StepGraph } from '../lifecycle/step-graph.js';
import type { AppContext } from '../nest/app-contexts.js';

export function warnOfCycles({ untangled, components }: StepGraph): void {
  for (const cycle of untangled.cycles) {
    const names = summarize(cycle.map((node) => label(components[node])));
    logger.warn(`${names} inject each other, so they start and stop by their phases alone.`);
  }
}

/**
 * Warns that the drain runs in spite of `forceCloseConnections`. The drain loses nothing, and has a
 * timeout of its own.
 */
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
    for (const { source } of gate.entrances) {
      if (source.phase !== phase || source.heedsSkipPhases !== false) continue;
      logger.warn(
        `skipPhases cannot hold back ${printable(source.name)}, since its provideEntrance() has no "open". Give it one.`,
      );
    }
    if (names.length > 0) {
      logger.log(`Skipping ${showPhase(phase, 'skipPhases')}: ${summarize(names)}`);
    } else if (!isKnown) {
      logger.warn(
        `skipPhases lists ${phase}, but no component has that phase. Correct or remove it.`,
      );
    }
  }
}

export function warnOfLongDelay(
  { name, duration }: Pick<OutsideDelay, 'name' | 'duration'>,
  { shutdownTimeout = Infinity }: Settings,
): void {
  if (duration === 0 || duration < shutdownTimeout || shutdownTimeout === Infinity) return;
  logger.warn(
    `${name} takes up all of shutdownTimeout (${showDuration(shutdownTimeout)}), and so leaves no time for the drain and the stops. Raise shutdownTimeout, or shorten ${name}.`,
  );
}
