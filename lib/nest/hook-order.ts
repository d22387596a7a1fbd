import type { ModulesContainer } from '@nestjs/core';

/**
 * Nest calls hooks module by module, sorted by `distance`, and offers no other say in their order.
 * Modules at `Infinity` and `-Infinity` therefore enclose all others, global ones included.
 */
export function setHookDistance(modules: ModulesContainer, type: unknown, distance: number): void {
  for (const module of modules.values()) {
    if (module.metatype === type) module.distance = distance;
  }
}
