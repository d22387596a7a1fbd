import type { LifecycleContext } from '../components/lifecycle-context.js';
import type { Entrance } from '../intake/entrance.js';
import type { Group } from '../plan/planner.js';
import { Component } from '../runner/component.js';
import type { ShutdownTimeouts } from '../runner/shutdown-timeouts.js';
import type { StopRun } from '../runner/stop-run.js';
import type { PlacedEntrance } from './entrance-placement.js';

/** Stops components and drains entrances by descending phase, a stretch at a time. */
export class StopSequence {
  private remaining: readonly Group<Component>[];

  constructor(
    private readonly run: StopRun,
    groups: readonly Group<Component>[],
    entrances: readonly PlacedEntrance[],
    private readonly timeouts: ShutdownTimeouts,
  ) {
    const byPhase = new Map(groups.map((group) => [group.phase, group]));
    for (const placed of [...entrances].reverse()) {
      byPhase.set(placed.phase, this.withEntrance(byPhase.get(placed.phase), placed));
    }
    this.remaining = [...byPhase.values()].sort((a, b) => b.phase - a.phase);
  }

  /** Takes the phases that are left, down to and including this one. The spared wait for the next call. */
  async downTo(lowest: number, findSpared?: () => ReadonlySet<Component>): Promise<void> {
    const due = this.remaining.filter(({ phase }) => phase >= lowest);
    const hasComponents = due.some(({ members }) =>
      members.some((m) => m && !m.definition.isEntrance),
    );
    const spared: ReadonlySet<unknown> = (hasComponents && findSpared?.()) || new Set();
    const only = (group: Group<Component>, isSpared: boolean): Group<Component> => ({
      ...group,
      members: group.members.map((member) =>
        spared.has(member) === isSpared ? member : undefined,
      ),
    });
    const later = spared.size > 0 ? due.map((group) => only(group, true)) : [];
    this.remaining = [...later, ...this.remaining.slice(due.length)];
    for (const group of due) await this.run.run(spared.size > 0 ? only(group, false) : group);
  }

  /** An entrance takes its turn first, and what its handlers need waits for it. */
  private withEntrance(
    group: Group<Component> | undefined,
    { entrance, phase, needs }: PlacedEntrance,
  ): Group<Component> {
    const { members = [], waitsFor = [] } = group ?? {};
    return {
      phase,
      members: [this.asComponent(entrance, phase), ...members],
      waitsFor: [
        [],
        ...waitsFor.map((others, place) => [
          ...(needs.has(members[place]) ? [0] : []),
          ...others.map((other) => other + 1),
        ]),
      ],
    };
  }

  private asComponent(entrance: Entrance, phase: number): Component {
    const stop = ({ signal }: LifecycleContext): Promise<void> =>
      entrance.drain({ signal, timeout: this.timeouts.of(phase) });
    return new Component({
      name: entrance.name,
      instance: entrance,
      isDouble: false,
      isEntrance: true,
      mark: { phase, autoStartup: false, pausable: false, startsOnDemand: false },
      methods: { isRunning: (): boolean => entrance.isOpen, stop },
    });
  }
}
