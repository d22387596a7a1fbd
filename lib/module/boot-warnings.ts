import { hasMethod } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { label, showDuration, summarize } from '../common/text.js';
import type { Intake } from '../intake/intake.js';
import type { AppContext } from '../nest/app-contexts.js';
import type { HookOwners } from '../nest/hook-owners.js';
import { Phases } from '../plan/phases.js';
import type { ComponentOrder } from '../processor/component-order.js';
import type { ComponentRegistry } from '../processor/component-registry.js';
import type { Settings } from './settings.js';

export function warnOfCycles({ untangled, components }: ComponentOrder): void {
  for (const cycle of untangled.cycles) {
    const names = summarize(cycle.map((node) => label(components[node])));
    logger.warn(`${names} inject each other, so they start and stop by their phases alone.`);
  }
}

/** Many clients disconnect in `onModuleDestroy`, which is a trap for a component that stops later. */
export function warnOfEarlyDestroy(
  registry: ComponentRegistry,
  hookOwners: HookOwners,
  stopOn: Settings['stopOn'],
): void {
  if (stopOn === 'onModuleDestroy' || !hookOwners.isDeclared('onModuleDestroy')) return;
  const { exploration } = registry;
  const hooked = exploration.dependedOn.filter(
    ({ supply, instance }) => supply !== 'alias' && hasMethod(instance, 'onModuleDestroy'),
  );
  if (hooked.length === 0) return;

  const order = registry.order();
  const { placements } = order.stop(() => true);
  const spared = registry.neededByDestroyHooks();
  const late = [...order.components.keys()].filter((node) => {
    const stopsEarly = !stopOn && (placements[node]?.phase ?? 0) >= Phases.WORKERS;
    return order.phases[node] !== undefined && (!stopsEarly || spared.has(order.components[node]));
  });
  const dependents = exploration.dependentsAmong(late);
  const pairs = hooked.flatMap((provider) => {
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

export function reportSkippedPhases(
  order: ComponentOrder,
  { skipPhases }: Settings,
  intake: Intake,
): void {
  for (const phase of skipPhases) {
    const names = [
      ...order.skipped
        .filter((node) => order.phases[node] === phase)
        .map((node) => order.components[node]),
      ...intake.entrances.filter(
        (entrance) => entrance.phase === phase && intake.admissions.isSkipped(entrance),
      ),
    ].map(({ name }) => name);
    const isKnown = [...Object.values(Phases), ...order.phases].includes(phase);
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
