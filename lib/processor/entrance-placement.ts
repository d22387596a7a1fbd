import type { Entrance } from '../intake/entrance.js';
import type { Group } from '../plan/planner.js';
import type { Component } from '../runner/component.js';
import type { ComponentRegistry } from './component-registry.js';

export interface PlacedEntrance {
  readonly entrance: Entrance;
  readonly phase: number;
  /** The components that its handlers depend on. */
  readonly needs: ReadonlySet<Component | undefined>;
}

/** The ordering rule for entrances: none drains later than what its handlers depend on. */
export function placeEntrances(
  entrances: readonly Entrance[],
  stops: readonly Group<Component>[],
  components: ComponentRegistry,
): PlacedEntrance[] {
  return entrances.map((entrance) => {
    const needs = new Set<Component | undefined>(
      components.neededBy([...(entrance.providers ?? [])]),
    );
    const first =
      needs.size > 0 ? stops.find(({ members }) => members.some((m) => needs.has(m))) : undefined;
    return { entrance, needs, phase: Math.max(entrance.phase, first?.phase ?? -Infinity) };
  });
}
