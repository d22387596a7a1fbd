// What pause(), stop() and checkpoint() do to scheduled jobs and transports. The adapter suite has the brokers.
import { describe, expect, it } from '@jest/globals';
import { Controller, Inject, Injectable, UseInterceptors } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { EventPattern, MessagePattern } from '@nestjs/microservices';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { LifecycleHealthIndicator, LifecycleProcessor, Phases } from 'nestjs-ordered-lifecycle';
import { from, NEVER, startWith } from 'rxjs';
import { boot, compile, defineModule, rejectionOf } from '../support/apps.js';
import { defineClass, Journal } from '../support/components.js';
import { Scene } from '../support/entrances.js';
import { createHttpApp } from '../support/http.js';
import { log } from '../support/log.js';
import { MemoryTransport } from '../support/memory-transport.js';
import {
  advance,
  gate,
  pass,
  settle,
  sleep,
  timeOf,
  useFakeTimers,
  watch,
} from '../support/time.js';

describe('scheduled jobs', () => {
  async function start(scene: Scene) {
    useFakeTimers();
    class Jobs {
      constructor(@Inject(scene.Db) readonly db: unknown) {}
      @Interval(100)
      often() {
        scene.calls.push('tick');
      }
      @Timeout(250)
      once() {
        return scene.work('once');
      }
      @Cron('* * * * * *', { name: 'manual', disabled: true })
      manual() {
        scene.calls.push('manual');
      }
    }
    const Others = defineClass('Others', { methods: { tick: () => others.push('tick') } });
    const others: string[] = [];
    Interval(100)(Others.prototype, 'tick', { value: Others.prototype.tick });
    const providers = [Jobs, Others, scene.Db];
    const app = await boot({ imports: [ScheduleModule.forRoot()], providers });
    scene.take();
    return { app, processor: app.processor, others };
  }

  it.each([
    ['pause', 'resume'],
    ['stop', 'start'],
  ] as const)(
    'skip their ticks from %s() to %s(), and keep a timeout for later',
    async (off, on) => {
      const scene = new Scene();
      const { app, processor, others } = await start(scene);
      scene.released.open();
      await processor[off]();
      await app.get(SchedulerRegistry).getCronJob('manual').fireOnTick();
      await advance(60_000);
      expect([scene.take(), others.length]).toEqual([['stop Db'], 600]);
      await processor[on]().then(settle);
      await advance(100);
      expect(scene.take()).toEqual(['start Db', 'begin once', 'end once', 'tick']);
      expect(log.warnings).toEqual([]);
    },
  );

  it('finish their run before the component stops', async () => {
    const scene = new Scene();
    const { processor } = await start(scene);
    await advance(250);
    scene.take();
    const taken = processor.checkpoint(() => scene.calls.push('take'));
    await pass(3000);
    scene.released.open();
    await taken;
    expect(scene.calls).toEqual(['end once', 'stop Db', 'take', 'start Db']);
  });

  it("are named and lost if they outlast the phase's timeout, and are waited for only once", async () => {
    const scene = new Scene();
    const { processor } = await start(scene);
    await advance(250);
    expect(await timeOf(processor.pause())).toBe(10_000);
    expect(log.warnings.at(0)).toMatch('Still waiting after 5 s for Jobs.once, before stopping Db');
    expect(log.losses).toEqual([
      expect.stringMatching(
        /before the stop of Db.* Unfinished: Jobs.once\. .*timeoutPerShutdownPhase/,
      ),
    ]);
    await processor.resume();
    expect(await timeOf(processor.pause())).toBeLessThan(1000);
    scene.released.open();
  });

  it('keep their component up if a shutdown begins while a pause waits for them', async () => {
    const scene = new Scene();
    const { app, processor } = await start(scene);
    await advance(250);
    scene.take();
    const paused = processor.pause();
    await pass(8000);
    const closed = app.close();
    await pass(8000);
    scene.released.open();
    await closed;
    expect([scene.calls, (await paused).stopped]).toEqual([['end once', 'stop Db'], []]);
    expect(log.losses).toEqual([]);
  });
});

describe('a transport that cannot leave its messages with a broker', () => {
  async function start(scene: Scene, providers = [scene.Db]) {
    const seen: unknown[] = [];
    @Controller()
    class Orders {
      constructor(@Inject(providers[0]) readonly db: unknown) {}
      @(EventPattern('a') as MethodDecorator)
      a(id: unknown) {
        seen.push(id);
      }
      @(EventPattern('b') as MethodDecorator)
      b(id: unknown) {
        seen.push(id);
      }
      @MessagePattern('ask')
      ask() {
        return 'answer';
      }
      @MessagePattern('feed')
      feed() {
        return NEVER.pipe(startWith('first'));
      }
    }
    @Controller()
    class Admin {
      constructor(private readonly processor: LifecycleProcessor) {}
      @MessagePattern('resume')
      resume() {
        return this.processor.resume().then(() => 'resumed');
      }
    }
    const app = await createHttpApp({ controllers: [Orders, Admin], providers });
    const strategy = new MemoryTransport();
    app.connectMicroservice({ strategy });
    await (await app.init()).startAllMicroservices();
    const emit = (pattern: string, id?: unknown) => strategy.getHandlerByPattern(pattern)!(id);
    return { app, processor: app.get(LifecycleProcessor), strategy, emit, seen };
  }

  it('holds them in their order, while a handler without the component can resume', async () => {
    const { processor, strategy, emit, seen } = await start(new Scene());
    await processor.pause();
    const reply = strategy.deliver('ask');
    ['a', 'b', 'a', 'b'].forEach((pattern, id) => void emit(pattern, id));
    await settle();
    expect(seen).toEqual([]);
    expect([await strategy.deliver('resume'), await reply]).toEqual(['resumed', 'answer']);
    await settle();
    expect([seen, log.warnings]).toEqual([[0, 1, 2, 3], []]);
  });

  it('loses the events past 10,000, says so, and refuses a request', async () => {
    const { app, processor, strategy, emit, seen } = await start(new Scene());
    await processor.pause();
    for (let id = 0; id < 10_005; id++) void emit('a', id);
    await rejectionOf(strategy.deliver('ask'));
    await processor.resume().then(settle);
    await app.close();
    expect([seen.length, seen.at(-1)]).toEqual([10_000, 9999]);
    expect(log.losses).toEqual([
      expect.stringMatching(/already holds 10000 messages .*: Orders.a\. That work is lost/),
      expect.stringContaining(': Orders.a (4 times). That work is lost'),
    ]);
  });

  it('reports the held events as lost if the app closes during the pause', async () => {
    const { app, processor, strategy, emit, seen } = await start(new Scene());
    await processor.pause();
    const reply = rejectionOf(strategy.deliver('ask'));
    [0, 1].forEach((id) => void emit('b', id));
    await app.close();
    expect([seen, await reply]).toEqual([[], expect.objectContaining({ code: 14 })]);
    expect(log.losses).toEqual([expect.stringContaining('could run: Orders.b (2 times).')]);
  });

  it('is not waited for because of an open stream', async () => {
    const { processor, emit } = await start(new Scene());
    const feed = (await emit('feed')).subscribe();
    expect([(await processor.pause()).stopped, log.warnings]).toEqual([['Db'], []]);
    feed.unsubscribe();
  });

  it('still serves the stop() of a component in a higher phase', async () => {
    const scene = new Scene();
    const stop = async () => scene.calls.push(String(await strategy.deliver('ask')));
    const Worker = scene.component('Worker', Phases.WORKERS, { stop });
    const { processor, strategy }: any = await start(scene, [scene.Db, Worker]);
    scene.take();
    await processor.pause();
    expect(scene.calls).toEqual(['stop Worker', 'answer', 'stop Db']);
  });

  it('is held again when a resume() fails and is rolled back', async () => {
    const scene = new Scene();
    let fails = false;
    const Cache = scene.component('Cache', 0, {
      start: () => fails && Promise.reject(new Error()),
    });
    const { processor, emit, seen } = await start(scene, [scene.Db, Cache]);
    await processor.pause();
    fails = true;
    await rejectionOf(processor.resume());
    await Promise.race([emit('a', 1), settle()]);
    expect([seen, processor.isPaused()]).toEqual([[], true]);
    fails = false;
    await processor.resume().then(settle);
    expect(seen).toEqual([1]);
  });
});

describe('a handler that injects the component, and awaits the operation', () => {
  const passOn = { intercept: (_: unknown, next: any) => next.handle() };

  async function start(scene: Scene) {
    @Injectable()
    class Maintenance {
      constructor(private readonly processor: LifecycleProcessor) {}
      async run() {
        await sleep(1);
        await this.processor.pause();
        return 'done';
      }
    }
    @Controller()
    class Admin {
      constructor(
        @Inject(scene.Db) readonly db: unknown,
        private readonly processor: LifecycleProcessor,
        private readonly maintenance: Maintenance,
      ) {}
      @MessagePattern('await')
      async direct() {
        await this.processor.pause();
        return 'done';
      }
      @MessagePattern('return')
      returned() {
        return this.processor.checkpoint(() => 'done');
      }
      @MessagePattern('service behind an interceptor')
      @UseInterceptors(passOn)
      intercepted() {
        return this.maintenance.run();
      }
      @MessagePattern('Observable')
      observed() {
        return from(this.processor.stop().then(() => 'done'));
      }
      @MessagePattern('promise that is awaited later')
      async later() {
        const paused = this.processor.pause();
        await sleep(30);
        await Promise.all([paused]);
        return 'done';
      }
      @MessagePattern('work')
      work() {
        return scene.work();
      }
      @MessagePattern('forget')
      async forget() {
        void this.processor.pause();
        await scene.work();
      }
    }
    const app = await createHttpApp({ controllers: [Admin], providers: [scene.Db, Maintenance] });
    const strategy = new MemoryTransport();
    app.connectMicroservice({ strategy });
    await (await app.init()).startAllMicroservices();
    scene.take();
    return { processor: app.get(LifecycleProcessor), strategy };
  }

  it.each([
    'await',
    'return',
    'service behind an interceptor',
    'Observable',
    'promise that is awaited later',
  ])('through %s is not waited for, and another handler is', async (pattern) => {
    const scene = new Scene();
    const { strategy } = await start(scene);
    void strategy.deliver('work');
    const reply = strategy.deliver(pattern);
    await sleep(60).then(() => scene.released.open());
    expect([await reply, log.warnings]).toEqual(['done', []]);
    expect(scene.calls.slice(0, 3)).toEqual(['begin work', 'end work', 'stop Db']);
  });

  it("is not waited for by somebody else's operation that its own is queued behind", async () => {
    const { strategy, processor } = await start(new Scene());
    const reply = strategy.deliver('service behind an interceptor');
    await Promise.all([processor.checkpoint(() => {}), reply]);
    expect([processor.isPaused(), log.warnings]).toEqual([true, []]);
  });

  it('is waited for if it does not await the operation', async () => {
    const scene = new Scene();
    const { strategy, processor } = await start(scene);
    const reply = strategy.deliver('forget');
    await sleep(60).then(() => scene.released.open());
    await reply.then(() => processor.pause());
    expect(scene.calls).toEqual(['begin work', 'end work', 'stop Db']);
  });

  it("may be an event listener, and a listener of a job's last event is waited for", async () => {
    const [scene, paused] = [new Scene(), gate()];
    class Jobs {
      constructor(
        @Inject(scene.Db) readonly db: unknown,
        @Inject(EventEmitter2) private readonly events: EventEmitter2,
        @Inject(LifecycleProcessor) private readonly processor: LifecycleProcessor,
      ) {}
      @Timeout(1)
      run() {
        ['saved', 'maintenance'].forEach((event) => this.events.emit(event));
      }
      @OnEvent('saved')
      index() {
        return sleep(60).then(() => scene.calls.push('indexed'));
      }
      @OnEvent('maintenance')
      pause() {
        return this.processor.pause().then(() => paused.open());
      }
    }
    const imports = [ScheduleModule.forRoot(), EventEmitterModule.forRoot()];
    await boot({ imports, providers: [Jobs, scene.Db] });
    await paused.opened;
    expect([scene.calls, log.warnings]).toEqual([['start Db', 'indexed', 'stop Db'], []]);
  });

  it('may be a scheduled job', async () => {
    const [scene, taken] = [new Scene(), gate()];
    class Jobs {
      constructor(
        @Inject(scene.Db) readonly db: unknown,
        @Inject(LifecycleProcessor) private readonly processor: LifecycleProcessor,
      ) {}
      @Timeout(1)
      backUp() {
        return this.processor.checkpoint(() => scene.calls.push('take')).then(() => taken.open());
      }
    }
    await boot({ imports: [ScheduleModule.forRoot()], providers: [Jobs, scene.Db] });
    await taken.opened;
    expect([scene.calls, log.warnings]).toEqual([['start Db', 'stop Db', 'take', 'start Db'], []]);
  });
});

it('isPaused() and the reason of the health indicator follow the app through its life', async () => {
  let fails = false;
  const start = () => (note(), fails && Promise.reject(new Error('no')));
  const app = await compile([new Journal().component('Db', 0, { start })]);
  const { processor } = app;
  const seen: string[] = [];
  function note() {
    const { status, reason } = app.get(LifecycleHealthIndicator).check().lifecycle;
    seen.push(`${reason ?? status}${processor.isPaused() ? ', isPaused' : ''}`);
  }
  const during = async (operation: () => Promise<unknown>) => {
    const ended = watch(operation());
    while (ended.state === 'pending') await settle();
    note();
    return seen.splice(0);
  };

  expect(await during(() => (note(), app.init()))).toEqual(['starting', 'starting', 'up']);
  expect(await during(() => Promise.all([processor.pause(), note()]))).toEqual([
    'paused, isPaused',
    'paused, isPaused',
  ]);
  expect(await during(() => processor.resume())).toEqual(['starting, isPaused', 'up']);
  expect(await during(() => processor.checkpoint(note))).toEqual(['stopped', 'stopped', 'up']);
  expect(await during(() => processor.pause().then(() => processor.stop()))).toEqual(['stopped']);
  fails = true;
  expect(await during(() => processor.start())).toEqual(['starting', 'failed']);
  expect(await during(() => app.close())).toEqual(['closing']);
});

it('a job that loads a lazy module does not wait for the pause that is waiting for the job', async () => {
  const scene = new Scene();
  const Lazy = defineModule('Lazy', { providers: [scene.component('Pdf', 0)] });
  const run = function (this: any) {
    return scene.work().then(() => this.injected[1].load(() => Lazy));
  };
  const Job = defineClass('Job', { inject: [scene.Db, LazyModuleLoader], methods: { run } });
  Timeout(1)(Job.prototype, 'run', Object.getOwnPropertyDescriptor(Job.prototype, 'run')!);
  const app = await boot({ imports: [ScheduleModule.forRoot()], providers: [scene.Db, Job] });
  await scene.entered.opened;
  useFakeTimers();
  const paused = app.processor.pause();
  scene.released.open();
  expect([(await timeOf(paused)) < 5000, log.losses]).toEqual([true, []]);
  await app.processor.resume();
  expect(scene.calls).toContain('start Pdf');
});
