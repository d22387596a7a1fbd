import { EventEmitter } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { BullModule, OnWorkerEvent, Processor, WorkerHost } from '@nestjs/bullmq';
import { Scope } from '@nestjs/common';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { formatPlan, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { type AppSpec, boot, compile } from '../support/apps.js';
import { defineClass } from '../support/components.js';
import { createHttpApp } from '../support/http.js';
import { beginClose, Scene } from '../support/entrances.js';
import { log } from '../support/log.js';
import { advance, gate, settle, sleep, timeOf, useFakeTimers, watch } from '../support/time.js';

describe('scheduled jobs', () => {
  function createApp(scene: Scene, spec: AppSpec = {}) {
    useFakeTimers();
    class Jobs {
      @Interval(100)
      often() {
        scene.calls.push('tick');
      }
      @Timeout(150)
      once() {
        return scene.work('once');
      }
      @Cron('* * * * * *', { name: 'manual', disabled: true })
      manual() {
        return scene.work('manual');
      }
    }
    Reflect.defineMetadata('design:paramtypes', spec.providers ?? [], Jobs);
    return compile({
      ...spec,
      imports: [ScheduleModule.forRoot()],
      providers: [Jobs, ...(spec.providers ?? [])],
    });
  }

  it('wait for their dependencies, and the ticks that came too early become one', async () => {
    const scene = new Scene();
    scene.released.open();
    const app = await createApp(scene, {
      providers: [scene.component('Cache', 1, { start: () => sleep(450) })],
    });
    void app.init();
    await advance(449);
    expect(scene.take()).toEqual(['start Cache']);
    await advance(2);
    expect(scene.take().sort()).toEqual(['begin once', 'end once', 'tick']);
  });

  it('finish their run before a dependency stops, and begin no other', async () => {
    const scene = new Scene();
    const app = await (
      await createApp(scene, { providers: [scene.component('Client', Phases.WORKERS)] })
    ).init();
    await advance(150);
    scene.take();
    const { closed } = await beginClose(app, 'Scheduled jobs');
    await advance(1000);
    scene.released.open();
    await closed;
    expect(scene.calls).toEqual(['end once', 'stop Client']);
  });

  it('are named at the timeout', async () => {
    const app = await (await createApp(new Scene())).init();
    await advance(150);
    await Promise.all([app.close(), advance(10_000)]);
    expect(log.warnings).toContainEqual(
      expect.stringContaining(
        'The drain of Scheduled jobs ran out of time. Unfinished: Jobs.once. That work is lost.',
      ),
    );
  });

  it('are held back by skipPhases until start(), all but one that the app runs itself', async () => {
    const scene = new Scene();
    scene.released.open();
    const app = await (await createApp(scene, { options: { skipPhases: 'workers' } })).init();
    await advance(6000);
    expect([scene.take(), app.processor.isRunning(), log.warnings]).toEqual([[], true, []]);
    expect(formatPlan(app.processor.plan())).toContain(
      'Scheduled jobs: drains in phase 1000; handled by Jobs; held back by skipPhases',
    );
    await app.get(SchedulerRegistry).getCronJob('manual').fireOnTick();
    await settle();
    expect(scene.take()).toEqual(['begin manual', 'end manual']);
    await app.processor.start();
    await advance(100);
    expect(scene.take()).toEqual(['begin once', 'end once', 'tick']);
  });

  it('wait for the run of a disabled job that the app has started', async () => {
    const scene = new Scene();
    const app = await (await createApp(scene, { providers: [scene.Db] })).init();
    void app.get(SchedulerRegistry).getCronJob('manual').fireOnTick();
    const closed = watch(app.close());
    await advance(3000).then(settle);
    expect(closed.state).toBe('pending');
    scene.released.open();
  });
});

it.each([
  ['plain Nest', ['destroy']],
  ['the library', ['done', 'destroy']],
])(
  "under shutdownTimeout: '60s', a cron job of 40 s ends like this with %s: %j",
  async (side, expected) => {
    const calls: string[] = [];
    class Jobs {
      @Cron('0 0 1 1 *', { name: 'report' })
      report() {
        return sleep(40_000).then(() => calls.push('done'));
      }
    }
    const app = await createHttpApp({
      plain: side === 'plain Nest',
      options: { shutdownTimeout: '60s' },
      imports: [ScheduleModule.forRoot()],
      providers: [
        Jobs,
        defineClass('Prisma', { methods: { onModuleDestroy: () => calls.push('destroy') } }),
      ],
    });
    await app.init();
    useFakeTimers();
    void app.get(SchedulerRegistry).getCronJob('report').fireOnTick();
    await timeOf(app.close());
    expect([calls, log.losses]).toEqual([expected, []]);
  },
);

it('jobs that the app adds to SchedulerRegistry stop ticking before the database stops', async () => {
  useFakeTimers();
  const scene = new Scene();
  const Db = scene.component('Db', -1, { stop: () => sleep(3000) });
  const app = await boot({
    imports: [ScheduleModule.forRoot()],
    providers: [Db, scene.component('Cache', 0, { stop: () => (add('late'), sleep(3000)) })],
  });
  const registry = app.get(SchedulerRegistry);
  const tick = () => void scene.calls.push('tick');
  function add(name: string) {
    const timer = setInterval(tick, 100);
    registry.addCronJob(name, { stop: () => clearInterval(timer), fireOnTick() {} } as never);
    registry.addInterval(name, setInterval(tick, 100));
    registry.addTimeout(name, setTimeout(tick, 150));
  }
  add('early');
  await advance(100);
  await Promise.all([app.close(), advance(6000)]);
  expect(scene.calls.slice(2)).toEqual(['tick', 'tick', 'stop Cache', 'stop Db']);
});

// test:services has the same against Redis. These are the doubles with which users test.
describe('a BullMQ worker', () => {
  async function createApp(
    scene: Scene,
    { workerOptions = {}, scope = Scope.DEFAULT, isComponent = false, listener, ...more }: any = {},
  ) {
    const { isRedisDown, runsInStart, others = [], ...spec } = more;
    BullModule.queueClass = class {
      opts = {};
      close() {}
    };
    BullModule.workerClass = class extends EventEmitter {
      active?: Promise<unknown>;
      constructor(
        _: string,
        readonly callProcessJob: (job: object) => Promise<unknown>,
        { autorun = true },
      ) {
        super();
        if (autorun) void this.run();
      }
      async processJob(job: object) {
        await this.callProcessJob(job);
        if (isRedisDown) await new Promise(() => {});
      }
      async run() {
        await Promise.resolve();
        this.active = this.processJob({}).then(() => {
          this.emit('completed', 'job');
          this.emit('drained');
        });
      }
      async close() {
        if (!scene.calls.includes('close')) scene.calls.push('close');
        if (!scene.calls.includes('stop Db')) await this.active;
      }
    };
    @Processor({ name: 'orders', scope }, workerOptions)
    class Orders extends WorkerHost {
      process() {
        return scene.work();
      }
      start() {
        if (runsInStart) void this.worker.run();
      }
      stop() {}
    }
    if (listener) {
      const descriptor = { value: listener.hear };
      Object.defineProperty(Orders.prototype, 'hear', descriptor);
      OnWorkerEvent(listener.event)(Orders.prototype, 'hear', descriptor);
    }
    if (isComponent) Phase(500)(Orders);
    return compile({
      providers: [Orders, scene.Db, ...others],
      ...spec,
      imports: [BullModule.registerQueue({ name: 'orders' })],
    });
  }

  it.each([Scope.DEFAULT, Scope.REQUEST])(
    'in scope %s runs inside the lifetime of the database',
    async (scope) => {
      const scene = new Scene();
      const app = await (await createApp(scene, { scope })).init();
      await scene.entered.opened;
      const { closed } = await beginClose(app, 'BullMQ worker "orders"');
      await settle();
      scene.released.open();
      await closed;
      expect(scene.calls).toEqual(['start Db', 'begin work', 'close', 'end work', 'stop Db']);
    },
  );

  it('finishes a listener that its last job has set off', async () => {
    const [scene, saved] = [new Scene(), gate()];
    async function hear(this: WorkerHost, job: string) {
      await saved.opened;
      scene.calls.push(`${this.constructor.name} saved ${job}`);
    }
    const app = await (await createApp(scene, { listener: { event: 'completed', hear } })).init();
    await scene.entered.opened;
    const { closed } = await beginClose(app, 'BullMQ worker "orders"');
    scene.released.open();
    await settle().then(settle).then(settle);
    saved.open();
    await closed;
    expect(scene.calls.slice(-3)).toEqual(['end work', 'Orders saved job', 'stop Db']);
  });

  it('does not wait for a listener that closes the app when the queue is empty', async () => {
    const [scene, closed] = [new Scene(), gate()];
    const hear = (): Promise<void> => app.close().then(closed.open);
    const app = await (await createApp(scene, { listener: { event: 'drained', hear } })).init();
    scene.released.open();
    await closed.opened;
    expect(log.warnings).toEqual([]);
  });

  it.each([
    [undefined, ['destroy', 'end work', 'stop Db']],
    ['60s', ['end work', 'destroy', 'stop Db']],
  ])('finishes a job of 40 s under shutdownTimeout: %s', async (shutdownTimeout, calls) => {
    const scene = new Scene();
    const onModuleDestroy = () => scene.calls.push('destroy');
    const others = [defineClass('Prisma', { methods: { onModuleDestroy } })];
    const app = await (await createApp(scene, { options: { shutdownTimeout }, others })).init();
    await scene.entered.opened;
    useFakeTimers();
    void sleep(40_000).then(scene.released.open);
    await timeOf(app.close());
    expect([scene.calls.slice(-3), log.losses]).toEqual([calls, []]);
  });

  it('gets no more than 10 s to send a result to a Redis that is down, and reports it', async () => {
    const scene = new Scene();
    const app = await (await createApp(scene, { isRedisDown: true })).init();
    await scene.entered.opened.then(() => scene.released.open());
    useFakeTimers();
    expect(await timeOf(app.close())).toBeLessThan(10_500);
    expect(log.losses).toEqual([expect.stringContaining('sending to Redis: the result of a job.')]);
  });

  it('that a component runs finishes its job before the database stops', async () => {
    const scene = new Scene();
    const spec = { workerOptions: { autorun: false }, isComponent: true, runsInStart: true };
    const app = await (await createApp(scene, spec)).init();
    await scene.entered.opened;
    useFakeTimers();
    void sleep(15_000).then(scene.released.open);
    await timeOf(app.close());
    expect(scene.calls).toEqual(['start Db', 'begin work', 'end work', 'stop Db', 'close']);
  });

  it("keeps the app from being ready again after the processor's onClose() has closed it", async () => {
    const scene = new Scene();
    scene.released.open();
    const { processor } = await (await createApp(scene)).init();
    await processor.onClose().then(() => processor.start());
    expect(processor.isRunning()).toBe(false);
  });

  it('is named with its processor at the timeout', async () => {
    const scene = new Scene();
    const app = await (await createApp(scene, { options: { timeoutPerShutdownPhase: 20 } })).init();
    await scene.entered.opened;
    await app.close();
    expect(log.warnings).toContainEqual(
      expect.stringContaining(
        'The drain of BullMQ worker "orders" ran out of time. Unfinished: Orders.process. That work is lost.',
      ),
    );
  });

  it('is held back by skipPhases until start()', async () => {
    const scene = new Scene();
    scene.released.open();
    const app = await (
      await createApp(scene, { options: { skipPhases: [Phases.WORKERS] } })
    ).init();
    await settle();
    expect([scene.take(), log.lines]).toEqual([
      ['start Db'],
      expect.arrayContaining(['Skipping phase 1000 (WORKERS, skipPhases): BullMQ worker "orders"']),
    ]);
    await app.processor.start().then(settle);
    expect(scene.take()).toEqual(['begin work', 'end work']);
  });

  it.each([
    [false, ['start Db', 'close', 'stop Db']],
    [true, ['start Db', 'stop Db', 'close']],
  ])(
    'with autorun: false is never run, and is closed unless it is a component (%s)',
    async (isComponent, calls) => {
      const scene = new Scene();
      const app = await (
        await createApp(scene, { workerOptions: { autorun: false }, isComponent })
      ).init();
      await settle();
      await app.close();
      expect(scene.calls).toEqual(calls);
    },
  );
});

it('an app whose own module is called ScheduleModule has no such entrance', async () => {
  const app = await boot({ imports: [{ module: class ScheduleModule {} }] });
  expect([app.processor.plan().entrances, log.warnings]).toEqual([undefined, []]);
});
