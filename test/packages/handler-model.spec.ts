// The model-based test of handlers: random components, hooks and handlers, under a steady load.
import { expect, it, jest } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { MessagePattern } from '@nestjs/microservices';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import fc from 'fast-check';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';
import { dropCleanups } from '../support/cleanup.js';
import { defineClass } from '../support/components.js';
import { createHttpApp } from '../support/http.js';
import { log } from '../support/log.js';
import { MemoryTransport } from '../support/memory-transport.js';
import { advance, settle, sleep, useFakeTimers, watch } from '../support/time.js';

const numRuns = Number(process.env.MODEL_RUNS ?? 150);
/** Each kind of handler, with the phase below which what it injects has to be running. */
const COVERED = { message: Phases.HTTP, job: Phases.WORKERS, listener: Phases.WORKERS };
const HOOKS = ['onModuleInit', 'onModuleDestroy', 'onApplicationShutdown'] as const;

const time = fc.constantFrom(0, 0, 7, 40);
const hookTime = fc.option(time, { nil: undefined, freq: 2 });
const injects = fc.array(fc.nat(), { maxLength: 2 });
const scenarios = fc.record({
  nodes: fc.array(
    fc.record({
      phase: fc.constantFrom(undefined, -1000, 0, 999, 1000, 2000, 3000),
      injects,
      start: time,
      stop: time,
      fails: fc.nat(11).map((roll) => roll === 11),
      hooks: fc.tuple(hookTime, hookTime, hookTime),
    }),
    { minLength: 1, maxLength: 6 },
  ),
  handlers: fc.array(
    fc.record({ kind: fc.constantFrom('message', 'job', 'listener'), injects, time }),
    { minLength: 1, maxLength: 4 },
  ),
  closeAfter: fc.constantFrom(30, 100, 700, 700),
  stopOn: fc.constantFrom(undefined, 'onModuleDestroy', 'beforeApplicationShutdown'),
});
type Scenario = typeof scenarios extends fc.Arbitrary<infer T> ? T : never;

/** An app whose handlers note each component that they find down. */
function model({ nodes, handlers }: Scenario) {
  const violations = new Set<string>();
  const seen = new Set<string>();
  const running = new Set<number>();
  const reach = (picks: number[], limit: number): number[] =>
    limit === 0
      ? []
      : picks.flatMap((pick) => [
          pick % limit,
          ...reach(nodes[pick % limit].injects, pick % limit),
        ]);
  const tokens = (picks: number[], limit: number) =>
    limit === 0 ? [] : picks.map((pick) => `c${pick % limit}`);

  const providers = nodes.map((node, index) => {
    const methods: any = {
      async start() {
        await sleep(node.start);
        if (node.fails) throw new Error('fault');
        running.add(index);
      },
      stop: () => (running.delete(index), sleep(node.stop)),
    };
    node.hooks.forEach(
      (takes, at) => takes !== undefined && (methods[HOOKS[at]] = () => sleep(takes)),
    );
    const decorators = node.phase === undefined ? [] : [Phase(node.phase)];
    const useClass = defineClass(`c${index}`, {
      inject: tokens(node.injects, index),
      methods,
      decorators,
    });
    return { provide: `c${index}`, useClass };
  });

  const types = handlers.map(({ kind, injects, time }, index) => {
    const check = () => {
      for (const used of reach(injects, nodes.length)) {
        const isCovered =
          (nodes[used].phase ?? Infinity) < COVERED[kind] &&
          reach(nodes[used].injects, used).every(
            (below) => (nodes[below].phase ?? 0) < COVERED[kind],
          );
        if (isCovered) seen.add(kind);
        if (isCovered && !running.has(used)) violations.add(`${kind} ${index} found c${used} down`);
      }
    };
    const handle = () => (check(), sleep(time).then(check));
    const type = defineClass(`h${index}`, {
      inject: tokens(injects, nodes.length),
      methods: { handle },
    });
    const mark = {
      message: MessagePattern(`m${index}`),
      job: Interval(11),
      listener: OnEvent('event'),
    };
    mark[kind](
      type.prototype,
      'handle',
      Object.getOwnPropertyDescriptor(type.prototype, 'handle')!,
    );
    if (kind === 'message') Controller()(type);
    return { kind, type };
  });
  const ofKind = (isMessage: boolean) =>
    types.filter(({ kind }) => (kind === 'message') === isMessage).map(({ type }) => type);
  return {
    violations,
    seen,
    controllers: ofKind(true),
    providers: [...providers, ...ofKind(false)],
  };
}

it(
  `a handler that is within its time finds running what it injects, in ${numRuns} cases`,
  async () => {
    useFakeTimers();
    const kinds = new Set<string>();
    const property = fc.asyncProperty(scenarios, async (scenario) => {
      const { violations, seen, controllers, providers } = model(scenario);
      // No entrance holds a listener back, so the events come from the last component to start.
      let isEmitting = false;
      const methods = { start: () => (isEmitting = true), stop: () => (isEmitting = false) };
      const app = await createHttpApp({
        options: { stopOn: scenario.stopOn },
        imports: [ScheduleModule.forRoot(), EventEmitterModule.forRoot()],
        controllers,
        providers: [...providers, defineClass('Source', { methods, decorators: [Phase(4000)] })],
      });
      const strategy = new MemoryTransport();
      app.connectMicroservice({ strategy });
      await app.startAllMicroservices();
      const load = setInterval(() => {
        if (isEmitting) app.get(EventEmitter2).emit('event');
        if (strategy.isOpen) strategy.getHandlers().forEach((handle) => void handle({}));
      }, 13);
      const pass = async (milliseconds: number, isOver = () => false) => {
        for (let left = milliseconds; left > 0 && !isOver(); left -= 10) {
          await advance(10).then(settle);
        }
      };

      const booted = watch<unknown>(app.init());
      await pass(scenario.closeAfter, () => booted.state !== 'pending');
      await pass(30);
      const closed = watch(app.close());
      await pass(5000, () => closed.state !== 'pending');
      clearInterval(load);
      await advance(100);
      expect([[...violations], closed.state]).toEqual([[], 'resolved']);
      seen.forEach((kind) => kinds.add(`${kind} ${booted.state}`));
    });

    const cleanUp = () => {
      dropCleanups();
      jest.clearAllTimers();
      log.clear();
    };
    await fc.assert(property.afterEach(cleanUp), { seed: 20_261_225, numRuns });
    expect([...kinds]).toEqual(
      expect.arrayContaining([
        'message resolved',
        'message rejected',
        'job resolved',
        'listener resolved',
      ]),
    );
  },
  60_000 + numRuns * 200,
);
