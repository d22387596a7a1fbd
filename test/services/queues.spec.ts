// What the suite for all adapters does not reach.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import * as bull from '@nestjs/bull';
import * as bullmq from '@nestjs/bullmq';
import { Queue, QueueEvents } from 'bullmq';
import { formatPlan, Phases, provideLifecycle } from 'nestjs-ordered-lifecycle';
import { Database, defineEntrance } from '../harness/entrance-modules.js';
import { SENDERS } from '../harness/senders.js';
import { Brokers } from '../harness/services.js';
import { boot, compile } from '../support/apps.js';
import { onCleanup } from '../support/cleanup.js';
import { Scene } from '../support/entrances.js';
import { log } from '../support/log.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { gate, sleep } from '../support/time.js';

const brokers = new Brokers();
afterAll(() => brokers.stop());

/** Jest cannot load some packages beside Nest 12. */
const before12 = NEST_MAJOR < 12 ? it : it.skip;

async function prepare(
  entrance: string,
  broker: Parameters<Brokers['portOf']>[0],
  scene = new Scene(),
) {
  const place = {
    entrance,
    port: await brokers.portOf(broker),
    name: `q${randomUUID().slice(0, 8)}`,
  };
  const sender = await SENDERS[entrance]!(entrance, place.port, place.name);
  onCleanup(() => sender.close());
  const providers = [
    { provide: Database, useValue: { work: () => scene.work().then(() => ({ id: 0 })) } },
  ];
  const data = { module: class Data {}, global: true, providers, exports: [Database] };
  return { ...place, sender, scene, data, redis: { host: '127.0.0.1', port: place.port } };
}

it("BullMQ's sandboxed processor waits for the database, and finishes its job before that stops", async () => {
  const { name, redis: connection, sender, scene } = await prepare('bullmq', 'redis');
  const [queue, events] = [
    new Queue(name, { connection }),
    new QueueEvents(name, { connection, lastEventId: '0' }),
  ];
  onCleanup(() => Promise.all([queue.close(), events.close()]));
  const working = new Promise((done) => events.once('progress', done));
  const counts = async () =>
    scene.calls.push(JSON.stringify(await queue.getJobCounts('active', 'completed')));
  await sender.send(1);
  const app = await boot({
    imports: [
      bullmq.BullModule.registerQueue({
        name,
        connection,
        processors: [resolve('test/fixtures/sandboxed-processor.cjs')],
      }),
    ],
    providers: [scene.component('Db', -1, { start: () => sleep(100).then(counts), stop: counts })],
  });
  await working.then(() => app.close());
  expect(scene.calls).toEqual([
    'start Db',
    '{"active":0,"completed":0}',
    'stop Db',
    '{"active":0,"completed":1}',
  ]);
});

it("Bull's processors, and the listeners of their jobs, run inside the lifetime of the database", async () => {
  const { name, redis, sender, scene } = await prepare('bull', 'redis');
  @bull.Processor(name)
  class Listener {
    @bull.OnQueueCompleted()
    hear() {
      return sleep(50).then(() => scene.calls.push('heard'));
    }
  }
  await sender.send(1);
  const app = await boot({
    imports: [bull.BullModule.registerQueue({ name, redis, processors: [() => scene.work()] })],
    providers: [
      Listener,
      scene.component('Db', -1, { start: () => sleep(100).then(() => scene.calls.push('up')) }),
    ],
  });
  await scene.entered.opened;
  await Promise.all([app.close(), sleep(50).then(() => scene.released.open())]);
  expect(scene.calls).toEqual(['start Db', 'up', 'begin work', 'end work', 'heard', 'stop Db']);
});

const QUEUES = [
  [it, 'bullmq-callback', 'redis', 'bullmq'],
  [it, 'bull', 'redis', 'bull'],
  [before12, 'golevelup', 'rabbitmq', 'rabbitmq'],
  [before12, 'sqs', 'sqs', 'sqs'],
] as const;

for (const [test, entrance, broker, key] of QUEUES) {
  async function start(options: object) {
    const { data, sender, scene, ...place } = await prepare(entrance, broker);
    const { imports = [], providers } = await defineEntrance(place);
    scene.released.open();
    await sender.send(1);
    return { scene, app: await boot({ options, imports: [data, ...imports], providers }) };
  }

  test(`${entrance} is held back by skipPhases until start()`, async () => {
    const { scene, app } = await start({ skipPhases: 'WORKERS' });
    await sleep(150);
    expect([scene.calls, formatPlan(app.processor.plan())]).toEqual([
      [],
      expect.stringContaining('held back by skipPhases'),
    ]);
    await app.processor.start();
    await scene.entered.opened;
  });

  test(`${entrance} is left to Nest with ${key}: false`, async () => {
    const { scene, app } = await start({ skipPhases: 'WORKERS', integrations: { [key]: false } });
    await scene.entered.opened.then(() => sleep(50));
    expect(app.processor.plan().entrances).toBeUndefined();
  });
}

before12(
  'an idle long poll of SQS is aborted half way through the time, with no error',
  async () => {
    const { data, ...place } = await prepare('sqs', 'sqs');
    const { imports = [], providers } = await defineEntrance(place);
    await (
      await boot({
        options: { timeoutPerShutdownPhase: 600 },
        imports: [data, ...imports],
        providers,
      })
    ).close();
    expect([log.warnings, log.errors]).toEqual([[], []]);
  },
);

before12(
  'an idle long poll of SQS gets no warning by default, and a late message gets its time',
  async () => {
    const [idle, late] = [await prepare('sqs', 'sqs'), await prepare('sqs', 'sqs')];
    const start = async ({ data, ...place }: typeof idle) => {
      const { imports = [], providers } = await defineEntrance(place);
      const app = await boot({ imports: [data, ...imports], providers });
      const { SqsService } = await import('@ssut/nestjs-sqs');
      const consumer = app.get(SqsService).consumers.get(place.name)!.instance;
      consumer.updateOption('waitTimeSeconds', 20);
      await once(consumer, 'empty').then(() => sleep(100));
      return app;
    };
    const [idleApp, lateApp] = await Promise.all([start(idle), start(late)]);

    const closed = lateApp.close();
    void sleep(3500).then(() => late.sender.send(1));
    void late.scene.entered.opened.then(() => sleep(7000)).then(late.scene.released.open);
    await Promise.all([idleApp.close(), closed]);
    expect([late.scene.calls, log.losses]).toEqual([['begin work', 'end work'], []]);
    expect(log.warnings.filter((line) => line.includes(idle.name))).toEqual([]);
  },
);

before12('a moved hook alone keeps a package without an adapter from beginning early', async () => {
  const { data, sender, scene, ...place } = await prepare('nest-mqtt', 'mosquitto');
  const { MqttExplorer } = await import('nest-mqtt/dist/mqtt.explorer.js');
  const { imports = [], providers = [] } = await defineEntrance(place, { isPlain: true });
  const up = gate();
  const stop = (explorer: any) => explorer.client.endAsync();
  const app = await compile({
    imports: [data, ...imports],
    providers: [
      ...providers,
      scene.component('Db', -1, { start: () => up.opened }),
      provideLifecycle(MqttExplorer, { phase: Phases.WORKERS, start: 'onModuleInit', stop }),
    ],
  });
  await sender.send(1);
  const booted = app.init();
  await sleep(150);
  expect(scene.calls).toEqual(['start Db']);
  await Promise.all([up.open(), booted]);
  // The package may drop what comes before the answer to its subscription.
  const timer = setInterval(() => void sender.send(2), 100);
  await scene.entered.opened.finally(() => clearInterval(timer));
});
