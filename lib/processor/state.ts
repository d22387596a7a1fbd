/**
 * `closing` is a shutdown that someone asked of the processor alone, after which it can start again.
 * `terminating` is the app's own. `paused` was running before, and is so again after `resume()`.
 */
export type State = 'stopped' | 'running' | 'paused' | 'closing' | 'terminating' | 'terminated';

export type Change =
  | 'started'
  | 'resumed'
  | 'pause'
  | 'stop'
  | 'close'
  | 'closed'
  | 'terminate'
  | 'terminated'
  | 'revive';

const SHUTDOWNS = { close: 'closing', terminate: 'terminating' } as const;

/** A change that is not listed leaves the state as it is: a shutdown has overtaken it. */
const NEXT: Record<State, Partial<Record<Change, State>>> = {
  stopped: { started: 'running', ...SHUTDOWNS },
  running: { pause: 'paused', stop: 'stopped', ...SHUTDOWNS },
  paused: { started: 'running', resumed: 'running', stop: 'stopped', ...SHUTDOWNS },
  closing: { closed: 'stopped', terminate: 'terminating' },
  terminating: { terminated: 'terminated' },
  terminated: { revive: 'stopped' },
};

export class ProcessorState {
  private current: State = 'stopped';

  get allowsStarts(): boolean {
    return this.is('stopped', 'running', 'paused');
  }

  is(...states: State[]): boolean {
    return states.includes(this.current);
  }

  apply(change: Change): void {
    this.current = NEXT[this.current][change] ?? this.current;
  }
}
