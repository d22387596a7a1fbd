import type { Provider } from '@nestjs/common';
import fc from 'fast-check';
import { Lifecycle, type LifecycleContext, Phase } from 'nestjs-ordered-lifecycle';
import { defineClass } from './components.js';
import { never, sleep } from './time.js';

export const PHASES = [-1, 0, 1, 1000, 2000];
export const STOP_TIMEOUT = 50;

const behaviour = fc.oneof(
  { weight: 5, arbitrary: fc.constantFrom('return', 'resolve', 'take a while') },
  { weight: 1, arbitrary: fc.constantFrom('throw', 'reject', 'hang', 'finish late') },
);
type Behaviour = typeof behaviour extends fc.Arbitrary<infer T> ? T : never;
const script = fc.array(behaviour, { minLength: 1, maxLength: 3 });

const hook = fc.oneof(
  { weight: 6, arbitrary: fc.constant(undefined) },
  { weight: 1, arbitrary: behaviour },
);

const node = fc.record({
  kind: fc.constantFrom('smart', 'smart', 'smart', 'plain', 'ordinary'),
  phase: fc.constantFrom(...PHASES),
  autoStartup: fc.constantFrom(true, true, false),
  pausable: fc.constantFrom(true, true, false),
  hasIsRunning: fc.boolean(),
  dependencies: fc.array(fc.nat(), { maxLength: 2 }),
  start: script,
  stop: script,
  hooks: fc.record({
    onModuleInit: hook,
    onApplicationBootstrap: hook,
    onModuleDestroy: hook,
    beforeApplicationShutdown: hook,
    onApplicationShutdown: hook,
  }),
});
type Node = typeof node extends fc.Arbitrary<infer T> ? T : never;

const pause = fc.constantFrom(0, 0, 5, 20, 60, 400);

export const scenarios = fc.record({
  nodes: fc.array(node, { minLength: 1, maxLength: 8 }),
  operations: fc.array(
    fc.record({
      after: pause,
      name: fc.constantFrom('start', 'stop', 'pause', 'resume', 'checkpoint'),
    }),
    { maxLength: 6 },
  ),
  closeAfter: pause,
  options: fc.record({
    stopOn: fc.constantFrom(
      undefined,
      'onModuleDestroy' as const,
      'beforeApplicationShutdown' as const,
    ),
    concurrency: fc.constantFrom(1, 2, Infinity),
    timeoutPerStartupPhase: fc.constantFrom(undefined, 60),
    shutdownTimeout: fc.constantFrom(undefined, 80),
  }),
});

interface State {
  is: 'down' | 'starting' | 'up' | 'stopping';
  /** Of the call in flight. */
  signal?: AbortSignal;
  /** Its last start succeeded after it had been given up. */
  wasLate?: boolean;
  /** Until when a start whose signal has aborted is within its time. */
  settleBy?: number;
  calls: number;
}

/** Components that know their own state, and note each call that the rules forbid. */
export class LifecycleModel {
  readonly violations: string[] = [];
  readonly providers: Provider[];
  /** The hooks that have been called and will never return. */
  readonly hungHooks: string[] = [];
  /** When `shutdownTimeout` is up. */
  deadline = Infinity;
  private readonly states: State[];
  private readonly reaches: Set<number>[] = [];
  private readonly startOrder: number[] = [];

  constructor(private readonly nodes: Node[]) {
    this.states = nodes.map(() => ({ is: 'down', calls: 0 }));
    // Registered in reverse, so that registration order alone would break the dependencies.
    this.providers = nodes.map((spec, index) => this.provide(spec, index)).reverse();
  }

  /** Started, and not yet asked to stop. */
  get running() {
    return [...this.states.keys()].filter((index) => this.states[index].is === 'up');
  }

  private provide(
    { kind, phase, autoStartup, pausable, hasIsRunning, dependencies, hooks }: Node,
    index: number,
  ) {
    const direct = index === 0 ? [] : dependencies.map((pick) => pick % index);
    this.reaches[index] = new Set(direct.flatMap((other) => [other, ...this.reaches[other]]));
    const marks = {
      smart: [Phase(phase, { autoStartup, pausable })],
      plain: [Lifecycle()],
      ordinary: [],
    };
    const methods = {
      start: (context: LifecycleContext) => this.start(index, context),
      stop: (context: LifecycleContext) => this.stop(index, context),
      isRunning: hasIsRunning ? () => this.states[index].is === 'up' : undefined,
    };
    for (const [name, behaviour] of Object.entries(hooks)) {
      if (!behaviour) continue;
      const call = () => {
        if (behaviour === 'hang') this.hungHooks.push(name);
        return perform(behaviour, () => {});
      };
      Object.assign(methods, { [name]: call });
    }
    const useClass = defineClass(`c${index}`, {
      inject: direct.map((other) => `c${other}`),
      decorators: marks[kind],
      methods,
    });
    return { provide: `c${index}`, useClass };
  }

  private forbid(isBroken: boolean, violation: string) {
    if (isBroken) this.violations.push(violation);
  }

  private start(index: number, { signal, reason }: LifecycleContext) {
    const { is } = this.states[index];
    this.forbid(is === 'up' || is === 'starting', `c${index} was started while ${is}`);
    for (const other of this.reaches[index]) {
      const { kind, autoStartup } = this.nodes[other];
      const dependency = this.states[other];
      const mustBeUp =
        reason === 'start'
          ? kind !== 'ordinary'
          : reason === 'boot' &&
            dependency.calls === 0 &&
            (kind === 'plain' || (kind === 'smart' && autoStartup));
      const isUnfinished = dependency.is === 'starting' && !dependency.signal?.aborted;
      this.forbid(
        isUnfinished || (mustBeUp && dependency.is !== 'up'),
        `c${index} started before c${other}`,
      );
    }
    return this.call(index, 'start', signal);
  }

  private stop(index: number, { signal, reason }: LifecycleContext) {
    const { is, wasLate } = this.states[index];
    this.forbid(is !== 'up', `c${index} was stopped while ${is}`);
    this.states.forEach((dependent, other) => {
      if (signal.aborted || wasLate || !this.reaches[other].has(index)) return;
      const isBusy = dependent.signal?.aborted === false && !dependent.wasLate;
      this.forbid(isBusy, `c${index} stopped while c${other} was ${dependent.is}`);
      const isSettling =
        dependent.is === 'starting' &&
        Date.now() < Math.min(dependent.settleBy ?? 0, this.deadline);
      this.forbid(isSettling, `c${index} stopped while c${other} had time to settle`);
      if (dependent.is === 'up') this.stoppedUnder(index, other, reason);
    });
    return this.call(index, 'stop', signal);
  }

  /** A rollback may stop a manual dependency under a component that the boot started without it. */
  private stoppedUnder(index: number, dependent: number, reason: string) {
    const startedLater =
      this.startOrder.lastIndexOf(index) > this.startOrder.lastIndexOf(dependent);
    this.forbid(
      !(startedLater && reason === 'rollback'),
      `c${index} stopped while c${dependent} was up`,
    );
  }

  private call(index: number, action: 'start' | 'stop', signal: AbortSignal) {
    const script = this.nodes[index][action];
    const calls = this.states[index].calls;
    const state: State = {
      is: action === 'start' ? 'starting' : 'stopping',
      signal,
      calls: calls + 1,
    };
    if (action === 'start') this.startOrder.push(index);
    else state.wasLate = this.states[index].wasLate;
    this.states[index] = state;
    signal.addEventListener('abort', () => {
      if (signal.reason.code !== 'START_TIMEOUT') state.settleBy = Date.now() + STOP_TIMEOUT;
    });

    return perform(script[(calls >> 1) % script.length], (succeeded) => {
      if (action === 'start') state.wasLate = signal.aborted;
      Object.assign(state, {
        is: succeeded && action === 'start' ? 'up' : 'down',
        signal: undefined,
      });
    });
  }
}

function perform(behaviour: Behaviour, finish: (succeeded: boolean) => void) {
  const fail = () => {
    finish(false);
    throw new Error('fault');
  };
  const succeed = () => finish(true);
  return {
    return: succeed,
    resolve: async () => succeed(),
    'take a while': () => sleep(10).then(succeed),
    'finish late': () => sleep(120).then(succeed),
    throw: fail,
    reject: () => sleep(5).then(fail),
    hang: never,
  }[behaviour]();
}
