import { Deferred } from '../common/promises.js';
import type { Entrance } from '../entrances/entrance.js';
import type { Gate } from '../entrances/gate.js';
import type { Work } from '../entrances/work-record.js';
import { Component } from './component.js';
import type { LifecycleContext } from './lifecycle.decorators.js';

/** The drain of an entrance. It takes its place in a phase like the stop of a component. */
export class Drain extends Component {
  declare readonly entrance: Entrance;
  private readonly beginning: Deferred<number>;
  private beganAtOnce = false;

  constructor(gate: Gate, entrance: Entrance, phase: number) {
    const beginning = new Deferred<number>();
    const stop = ({ signal }: LifecycleContext): Promise<void> => {
      let hasBegun = false;
      const drained = gate.drain(entrance, phase, signal, () => {
        hasBegun = true;
        beginning.resolve(performance.now());
      });
      this.beganAtOnce = hasBegun;
      return drained;
    };
    const methods = { isRunning: (): boolean => entrance.isOpen, stop };
    const mark = { phase, autoStartup: false, pausable: false, startsOnDemand: false };
    const { name } = entrance.source;
    super({ name, instance: entrance, isDouble: false, mark, methods }, entrance);
    this.beginning = beginning;
  }

  /**
   * If the entrance has gone on serving for an HTTP request: resolves to the time at which it stopped
   * taking work.
   */
  override get lateBeginning(): Promise<number> | undefined {
    return this.beganAtOnce ? undefined : this.beginning.promise;
  }

  override get isInMovedHook(): boolean {
    return this.entrance.source.isInMovedHook === true;
  }

  override get hasRunningWork(): boolean {
    return this.isInMovedHook || this.entrance.isBusy;
  }

  override get runningWork(): Work[] {
    return this.entrance.runningCalls.work;
  }
}
