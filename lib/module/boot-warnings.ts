import { hasMethod } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { label, summarize } from '../common/text.js';
import type { ComponentOrder } from '../processor/component-order.js';
import type { Exploration } from '../components/component-explorer.js';

export function warnOfCycles({ untangled, components }: ComponentOrder): void {
  for (const cycle of untangled.cycles) {
    const names = summarize(cycle.map((node) => label(components[node])));
    logger.warn(`${names} inject each other, so they start and stop by their phases alone.`);
  }
}

/** Nest calls `onModuleDestroy` before any component stops, and many clients disconnect there. */
export function warnOfEarlyDestroy({ dependents }: Exploration): void {
  const pairs: string[] = [];
  for (const [provider, component] of dependents) {
    const { instance, supply } = provider;
    if (supply === 'alias' || instance === component.instance) continue;
    if (hasMethod(instance, 'onModuleDestroy')) {
      pairs.push(`${label(component)} depends on ${label(provider)}`);
    }
  }
  if (pairs.length === 0) return;
  logger.warn(
    `${summarize(pairs)}. Nest calls that provider's onModuleDestroy() while the component still runs. To stop components first, set stopOn: 'onModuleDestroy'.`,
  );
}
