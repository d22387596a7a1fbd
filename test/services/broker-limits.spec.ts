// Long jobs, large backlogs, and brokers that refuse or are down. Each real wait is made once.
import { randomUUID } from 'node:crypto';
import { afterAll, describe, expect, it } from '@jest/globals';
import * as bull from '@nestjs/bull';
import * as bullmq from '@nestjs/bullmq';
import { Controller, Get, Inject } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { ClientProxyFactory, EventPattern } from '@nestjs/microservices';
import amqp from 'amqplib';
import { Queue, QueueEvents } from 'bullmq';
import { LifecycleProcessor, Phase } from 'nestjs-ordered-lifecycle';
import { lastValueFrom } from 'rxjs';
import { serverOptions } from '../harness/entrance-modules.js';
import { Brokers } from '../harness/services.js';
import { SlowLink } from '../harness/slow-link.js';
import { boot, compile, rejectionOf } from '../support/apps.js';
import { onCleanup } from '../support/cleanup.js';
import { defineClass } from '../support/components.js';
import { Scene } from '../support/entrances.js';
import { createHttpApp, type HttpAppSpec, listen } from '../support/http.js';
import { log } from '../support/log.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { gate, sleep } from '../support/time.js';

const brokers = new Brokers();
afterAll(() => brokers.stop());

const newName = () => `q${randomUUID().slice(0, 8)}`;

describe('BullMQ', () => {
  async function createQueue() {
    const [name, connection] = [
      newName(),
      { host: '127.0.0.1', port: await brokers.portOf('redis') },
    ];
    const queue = new Queue(name, { connection });
    onCleanup(() => queue.close());
    return { name, connection, queue };
  }

  /** Closes an app under a job of 15 s. */
  async function closeUnderJob(plain: boolean, isRunByComponent: boolean) {
    const { name, connection, queue } = await createQueue();
    const scene = new Scene();
    const onApplicationShutdown = () => plain && scene.calls.push('stop Db');
    const Db = scene.component('Db', -1, { methods: { onApplicationShutdown } });
    @bullmq.Processor(name, { autorun: !isRunByComponent })
    class Reports extends bullmq.WorkerHost {
      constructor(@Inject(Db) readonly db: unknown) {
        super();
      }
      process() {
        void sleep(15_000).then(scene.released.open);
        return scene.work();
      }
      start() {
        void this.worker.run();
      }
      stop() {
        return this.worker.pause(true);
      }
    }
    if (isRunByComponent) Phase(500)(Reports);
    const data = { module: class Data {}, global: true, providers: [Db], exports: [Db] };
    const imports = [data, bullmq.BullModule.registerQueue({ name, connection })];
    const app = await createHttpApp({ plain, imports, providers: [Reports] });
    await Promise.all([app.init(), queue.add('report', {})]);
    await scene.entered.opened.then(() => app.close());
    return [scene.calls.slice(-2), await queue.getCompletedCount()];
  }

  /** Closes an app under a request that awaits the last of 13 jobs of 1 s. */
  async function closeUnderRequest(kind: 'bull' | 'bullmq') {
    const { name, connection } = await createQueue();
    const events = new QueueEvents(name, { connection });
    onCleanup(() => events.close());
    const entered = gate();
    @Controller()
    class Routes {
      constructor(@Inject(bullmq.getQueueToken(name)) private readonly queue: any) {}
      @Get()
      async render() {
        const jobs = await this.queue.addBulk(
          Array.from({ length: 13 }, () => ({
            data: {},
            ...(kind === 'bullmq' && { name: 'render' }),
          })),
        );
        entered.open();
        return kind === 'bull' ? jobs[12].finished() : jobs[12].waitUntilFinished(events);
      }
    }
    const processors = [() => sleep(1000).then(() => 'pdf')];
    const queue =
      kind === 'bull'
        ? bull.BullModule.registerQueue({ name, redis: connection, processors })
        : bullmq.BullModule.registerQueue({ name, connection, processors });
    const { app, get } = await listen({ imports: [queue], controllers: [Routes] });
    const answer = get('/');
    await entered.opened.then(() => app.close());
    return (await answer).body;
  }

  it('finishes a job of 15 s as plain Nest does, also in a worker that a component runs, and a job that a request awaits', async () => {
    // Jest cannot load the two integrations at the same time.
    await import('../../lib/integrations/bull.js').then(
      () => import('../../lib/integrations/bullmq.js'),
    );
    const finished = [['end work', 'stop Db'], 1];
    expect(
      await Promise.all([
        closeUnderJob(true, false),
        closeUnderJob(false, false),
        closeUnderJob(false, true),
        closeUnderRequest('bullmq'),
        closeUnderRequest('bull'),
      ]),
    ).toEqual([finished, finished, finished, 'pdf', 'pdf']);
    expect(log.losses).toEqual([]);
  });

  it('keeps its connection for an event listener that a job has passed itself to', async () => {
    const { name, connection, queue } = await createQueue();
    const scene = new Scene();
    @bullmq.Processor(name)
    class Reports extends bullmq.WorkerHost {
      constructor(@Inject(EventEmitter2) private readonly events: EventEmitter2) {
        super();
      }
      async process(job: unknown) {
        this.events.emit('reported', job);
      }
      @OnEvent('reported')
      async hear(job: any) {
        await scene.work().then(() => job.log('heard'));
      }
    }
    const imports = [
      EventEmitterModule.forRoot(),
      bullmq.BullModule.registerQueue({ name, connection }),
    ];
    const app = await boot({ imports, providers: [Reports] });
    const { id } = await queue.add('report', {});
    await scene.entered.opened;
    await Promise.all([app.close(), sleep(300).then(() => scene.released.open())]);
    expect((await queue.getJobLogs(id!)).logs).toEqual(['heard']);
  });

  async function startWorker(process: (processor: LifecycleProcessor) => unknown, options = {}) {
    const { name, connection, queue } = await createQueue();
    const scene = new Scene();
    const useFactory = (processor: LifecycleProcessor) => ({
      connection,
      processors: [{ callback: () => process(processor), ...options }],
    });
    const data = {
      module: class Data {},
      global: true,
      providers: [scene.Db],
      exports: [scene.Db],
    };
    const inject = [LifecycleProcessor, scene.Db];
    const module = bullmq.BullModule.registerQueueAsync({ name, inject, useFactory } as never);
    const app = await boot({ imports: [data, module] });
    return { app, queue, scene };
  }

  it('lets an inline callback await a checkpoint, and then takes the next job', async () => {
    const [second, runs] = [gate(), [] as string[]];
    const { queue } = await startWorker((processor) =>
      processor.checkpoint(() => runs.push('take') === 2 && second.open()),
    );
    await Promise.all([queue.add('a', {}), queue.add('b', {})]);
    await second.opened;
    expect(log.warnings).toEqual([]);
  });

  it('leaves a job that comes to an idle, paused worker with Redis, and takes it after resume()', async () => {
    const ran = gate();
    const { app, queue } = await startWorker(() => ran.open(), { drainDelay: 120 });
    await sleep(300);
    await app.processor.pause();
    await queue.add('a', {}).then(() => sleep(300));
    expect(await queue.getJobCounts('waiting', 'active')).toMatchObject({ waiting: 1, active: 0 });
    await app.processor.resume();
    await ran.opened;
  });

  it.each(['never ran', 'the app paused before', 'the app pauses meanwhile'])(
    'does not resume a worker that %s',
    async (how) => {
      const { name, connection, queue } = await createQueue();
      const scene = new Scene();
      @bullmq.Processor(name, { autorun: how !== 'never ran' })
      class Reports extends bullmq.WorkerHost {
        constructor(@Inject(scene.Db) readonly db: unknown) {
          super();
        }
        process = async () => {};
      }
      const imports = [bullmq.BullModule.registerQueue({ name, connection })];
      const app = await boot({ imports, providers: [Reports, scene.Db] });
      if (how.endsWith('before')) await app.get(Reports).worker.pause();
      await app.processor.pause();
      if (how.endsWith('meanwhile')) await app.get(Reports).worker.pause();
      await app.processor.resume();
      await queue.add('a', {}).then(() => sleep(300));
      expect(await queue.getWaitingCount()).toBe(1);
    },
  );
});

describe.each(['bull', 'bullmq'])('an inline processor of %s', (kind) => {
  async function register() {
    const [name, ran] = [newName(), gate()];
    const redis = { host: '127.0.0.1', port: await brokers.portOf('redis') };
    const processors = [async () => ran.open()];
    const module =
      kind === 'bull'
        ? bull.BullModule.registerQueue({ name, redis, processors })
        : bullmq.BullModule.registerQueue({ name, connection: redis, processors });
    const runJob = (queue: any) =>
      queue.add(kind === 'bull' ? {} : 'job', {}).then(() => ran.opened);
    return { module, token: bull.getQueueToken(name), runJob };
  }

  it.each([false, true])('runs a job that a factory awaits (components: %s)', async (hasDb) => {
    const { module, token, runJob } = await register();
    const factory = { provide: 'seeded', inject: [token], useFactory: runJob };
    await boot({ imports: [module], providers: [factory, ...(hasDb ? [new Scene().Db] : [])] });
    expect(log.warnings).toEqual(
      hasDb ? [expect.stringMatching(/^The factory of seeded.* waiting for a job/)] : [],
    );
  });

  it.each([false, true])(
    'runs in a testing module without init() (components: %s)',
    async (hasDb) => {
      const { module, token, runJob } = await register();
      const app = await compile({ imports: [module], providers: hasDb ? [new Scene().Db] : [] });
      await runJob(app.get(token));
      expect(log.warnings).toEqual(hasDb ? [expect.stringContaining('Db never started')] : []);
    },
  );

  it('still waits for the database beside a slow factory that does not inject the queue', async () => {
    const { module, token, runJob } = await register();
    const scene = new Scene();
    const onConstruct = (queue: unknown) => void runJob(queue).then(() => scene.work());
    await boot({
      imports: [module],
      providers: [
        scene.Db,
        defineClass('Producer', { inject: [token], onConstruct }),
        { provide: 'slow', useFactory: () => sleep(1300) },
      ],
    });
    await scene.entered.opened;
    expect([scene.calls, log.warnings]).toEqual([['start Db', 'begin work'], []]);
  });
});

describe('the RabbitMQ transport', () => {
  async function create(options: object, spec: HttpAppSpec & { bandwidth?: number } = {}) {
    const [name, port] = [newName(), await brokers.portOf('rabbitmq')];
    const link = await SlowLink.open(port, spec);
    const connection = await amqp.connect(`amqp://127.0.0.1:${port}`);
    const channel = await connection.createConfirmChannel();
    onCleanup(() => connection.close().then(() => link.down()));
    const scene = new Scene();
    const db = scene.slowStarter('Db', -1);
    const handled = { up: 0, down: 0 };
    @Controller()
    class Messages {
      constructor(@Inject(db.type) readonly db: unknown) {}
      @(EventPattern('event') as MethodDecorator)
      async handle() {
        await sleep(5);
        handled[scene.calls.at(-1) === 'start Db' ? 'up' : 'down']++;
        scene.entered.open();
      }
    }
    const app = await createHttpApp({ ...spec, controllers: [Messages], providers: [db.type] });
    const given = serverOptions({ entrance: 'rabbitmq', port: link.port, name });
    app.connectMicroservice({ ...given, options: { ...given.options, ...options } });
    const send = (count: number) => {
      const content = Buffer.from(JSON.stringify({ pattern: 'event', data: 'x'.repeat(1000) }));
      for (let sent = 0; sent < count; sent++) channel.sendToQueue(name, content);
      return channel.waitForConfirms();
    };
    return { app, db, scene, handled, send, link, check: () => channel.checkQueue(name) };
  }

  it('runs all of a backlog that the broker has given up, before the database stops', async () => {
    const { app, db, scene, handled, send, check } = await create({}, { bandwidth: 1_000_000 });
    await app.startAllMicroservices().then(() => send(4000));
    await Promise.all([app.init(), db.finish(), scene.entered.opened]);
    await app.close();
    const { messageCount } = await check();
    expect([handled.up + messageCount, handled.down, log.losses]).toEqual([4000, 0, []]);
  });

  it('reports the rest of such a backlog if the time is up', async () => {
    const spec = { bandwidth: 200_000, options: { timeoutPerShutdownPhase: '2500ms' } };
    const { app, db, scene, send, link } = await create({}, spec);
    await app.startAllMicroservices().then(() => send(1000));
    await Promise.all([app.init(), db.finish(), scene.entered.opened]);
    await Promise.all([app.close(), NEST_MAJOR < 11 && sleep(4000)]);
    await link.down();
    expect(log.losses).toContainEqual(expect.stringContaining('the broker was still sending'));
  });

  // On older versions plain Nest does not await the consumer, and crashes.
  (NEST_MAJOR < 12 ? it.skip : it).each([true, false])(
    'fails to start on a queue that does not exist (plain Nest: %s)',
    async (plain) => {
      const { app } = await create({ noAssert: true }, { plain });
      expect(await rejectionOf(app.startAllMicroservices())).toMatchObject({ code: 404 });
    },
  );

  it('gets the messages that would expire during a slow boot', async () => {
    const { app, db, scene, handled, send } = await create({ queueOptions: { messageTtl: 300 } });
    await app.startAllMicroservices().then(() => sleep(100));
    const booted = app.init();
    await send(1).then(() => sleep(600));
    await Promise.all([db.finish(), booted, scene.entered.opened]);
    expect(handled).toEqual({ up: 1, down: 0 });
  });

  it.each([{ autoDelete: true }, { expires: 60_000 }, {}])(
    'in a pause, cancels its consumer unless that would delete a queue with %j',
    async (queueOptions) => {
      const { app, db, scene, handled, send, check } = await create({ queueOptions, noAck: false });
      await app.startAllMicroservices();
      await Promise.all([app.init(), db.finish()]);
      await app.get(LifecycleProcessor).pause();
      await send(1).then(() => sleep(100));
      const consumers = Object.keys(queueOptions).length;
      expect(await check()).toMatchObject({
        consumerCount: consumers,
        messageCount: 1 - consumers,
      });
      await Promise.all([app.get(LifecycleProcessor).resume(), scene.entered.opened]);
      expect(handled).toEqual({ up: 1, down: 0 });
    },
  );

  it.each(['boot', 'pause'])('stays held across a reconnection during a %s', async (moment) => {
    const socketOptions = { reconnectTimeInSeconds: 0.1 };
    const { app, db, scene, handled, send, link, check } = await create({ socketOptions });
    await app.startAllMicroservices();
    const [booted, processor] = [app.init(), app.get(LifecycleProcessor)];
    if (moment === 'pause') await Promise.all([db.finish(), booted]).then(() => processor.pause());
    await link.down().then(() => link.up());
    await send(1).then(() => sleep(1000));
    expect(await check()).toMatchObject({ consumerCount: 0, messageCount: 1 });
    await Promise.all([db.finish(), booted, processor.resume(), scene.entered.opened]);
    expect([handled, log.errors]).toEqual([{ up: 1, down: 0 }, []]);
  });
});

it('on Kafka, a topic whose handler injects no paused component can call resume()', async () => {
  const [name, port, scene] = [newName(), await brokers.portOf('kafka'), new Scene()];
  @Controller()
  class Orders {
    constructor(@Inject(scene.Db) readonly db: unknown) {}
    @(EventPattern(`${name}-event`) as MethodDecorator)
    handle() {
      return scene.work();
    }
  }
  @Controller()
  class Admin {
    constructor(private readonly processor: LifecycleProcessor) {}
    @(EventPattern(`${name}-resume`) as MethodDecorator)
    handle() {
      return this.processor.resume();
    }
  }
  const options = serverOptions({ entrance: 'kafka', port, name });
  const client = ClientProxyFactory.create({
    ...options,
    options: { ...options.options, producerOnlyMode: true },
  });
  onCleanup(() => client.close());
  const app = await createHttpApp({ controllers: [Orders, Admin], providers: [scene.Db] });
  app.connectMicroservice(options);
  await (await app.init()).startAllMicroservices();
  await app.get(LifecycleProcessor).pause();

  await lastValueFrom(client.emit(`${name}-event`, {})).then(() => sleep(500));
  await lastValueFrom(client.emit(`${name}-resume`, {}));
  await scene.entered.opened.then(() => scene.released.open());
  expect(scene.calls.slice(0, 4)).toEqual(['start Db', 'stop Db', 'start Db', 'begin work']);
});
