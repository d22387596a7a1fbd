import type { Entrance } from './entrance.js';

/** All the ways in of one app. */
export class Intake {
  private readonly known = new Set<Entrance>();

  get entrances(): Entrance[] {
    return [...this.known];
  }

  add(entrance: Entrance): void {
    this.known.add(entrance);
  }

  /** Returns whether a load balancer may be sending work to any entrance. */
  shed(): boolean {
    return this.entrances.filter((entrance) => entrance.shed?.()).length > 0;
  }
}
