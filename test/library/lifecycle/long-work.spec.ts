// Moved hooks, background loops and tracked work that take longer than a phase, and what counts as lost.
import { beforeEach, describe, expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import {
  ApplicationLifetime,
  Background,
  Phases,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, expectError, rejectionOf } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, gate, never, settle, sleep, timeOf, useFakeTimers } from '../../support/time.js';

const journal = new Journal();
const Db = journal.component('Db', Phases.INFRASTRUCTURE);
const note = (line: string) => void journal.calls.push(line);
const Prisma = defineClass('Prisma', { methods: { onModuleDestroy: () => note('destroy') } });

beforeEach(() => {
  journal.take();
  useFakeTimers();
});

describe('a hook that waits 15 s for its jobs', () => {
  const onApplicationShutdown = () => sleep(15_000).then(() => note('jobs done'));
  const Queue = defineClass('Queue', { methods: { onApplicationShutdown } });
  const moved = provideLifecycle(Queue, { phase: Phases.WORKERS, stop: 'onApplicationShutdown' });

  it('is waited for on plain Nest', async () => {
    const app = await Test.createTestingModule({ providers: [Queue] }).compile();
    expect([await timeOf(app.close()), journal.calls]).toEqual([15_000, ['jobs done']]);
  });

  it('is waited for in a phase too, where a stop beside it still gets 10 s', async () => {
    const Stuck = journal.component('Stuck', Phases.WORKERS, { stop: never });
    const app = await boot([Db, Queue, moved, Stuck, Prisma, journal.component('Cache', 0)]);
    journal.take();
    const closed = app.close();
    await advance(10_000);
    expect(journal.contexts['stop Stuck'].signal.aborted).toBe(true);
    await timeOf(closed);
    expect(journal.calls).toEqual(['stop Stuck', 'jobs done', 'destroy', 'stop Cache', 'stop Db']);
    expect(log.warnings.join()).toMatch('Still waiting after 10 s for the moved hook of Queue');
  });

  it('is cut by a timeout that the app has set', async () => {
    const options = { timeoutsForShutdownPhases: { WORKERS: '12s' } };
    const app = await boot({ providers: [Db, Queue, moved], options });
    expect(await timeOf(app.close())).toBe(12_000);
    expect(log.warnings.at(-1)).toMatch(/to stop: Queue.*timeoutsForShutdownPhases/);
  });
});

it('a moved stop hook runs once, also after onClose() of the processor', async () => {
  let isConnected = false;
  const methods = { onModuleInit: () => (isConnected = true), onModuleDestroy: () => note('hook') };
  const Queue = defineClass('Queue', { methods });
  const app = await boot([
    Queue,
    provideLifecycle(Queue, {
      start: 'onModuleInit',
      stop: 'onModuleDestroy',
      isRunning: () => isConnected,
    }),
  ]);
  await app.processor.onClose();
  await app.close();
  expect(journal.calls).toEqual(['hook']);
});

it('it runs once in an app that never booted', async () => {
  const Queue = defineClass('Queue', { methods: { onModuleDestroy: () => note('hook') } });
  const app = await compile([Queue, provideLifecycle(Queue, { stop: 'onModuleDestroy' })]);
  await app.processor.onClose();
  await app.close();
  expect(journal.calls).toEqual(['hook']);
});

it('a cancelled start() leaves a dependency up until its running dependent has stopped', async () => {
  const starting = gate();
  const Manual = journal.component('Manual', -5, { autoStartup: false });
  const start = ({ signal }: any) => (
    starting.open(),
    new Promise((_, reject) => (signal.onabort = reject))
  );
  const Slow = journal.component('Slow', 5, { autoStartup: false, start });
  const { processor } = await boot([
    Manual,
    Slow,
    journal.component('User', 0, { inject: [Manual] }),
  ]);
  const cancelled = rejectionOf(processor.start());
  await starting.opened;
  await processor.stop();
  expect([(await cancelled).code, journal.calls.slice(-2)]).toEqual([
    'START_CANCELLED',
    ['stop User', 'stop Manual'],
  ]);
});

describe('a background loop in a long job', () => {
  function poller(time: number) {
    class Poller {
      async poll({ signal }: any) {
        while (!signal.aborted) {
          await (note('job begins'), sleep(time)).then(() => note('job ends'));
        }
      }
    }
    Background()(
      Poller.prototype,
      'poll',
      Object.getOwnPropertyDescriptor(Poller.prototype, 'poll')!,
    );
    return Poller;
  }

  async function pauseInJob(time: number) {
    const app = await boot([poller(time), journal.component('Db', -1000, { pausable: false })]);
    journal.take();
    await timeOf(app.processor.pause());
    return app;
  }

  it('is not started a second time by resume() after pause() has timed out', async () => {
    const { processor } = await pauseInJob(14_000);
    expect(processor.status()[0].state).toBe('timed-out');
    expect(await timeOf(processor.resume())).toBe(4000);
    expect(journal.calls).toEqual(['job ends', 'job begins']);
  });

  it('is waited for by a shutdown that follows such a pause()', async () => {
    const app = await pauseInJob(14_000);
    await timeOf(app.close());
    expect([journal.calls, log.losses]).toEqual([['job ends', 'stop Db'], []]);
  });

  it('is lost if it outlasts that shutdown too', async () => {
    const app = await pauseInJob(60_000);
    expect(await timeOf(app.close())).toBe(10_000);
    expect(log.losses).toEqual([expect.stringContaining('Poller.poll()')]);
  });

  it('may use shutdownTimeout, ahead of the hooks', async () => {
    const app = await boot({
      providers: [poller(40_000), Db, Prisma],
      options: { shutdownTimeout: '60s' },
    });
    await timeOf(app.close());
    expect([journal.calls.slice(-3), log.losses]).toEqual([['job ends', 'destroy', 'stop Db'], []]);
  });
});

it.each([
  [undefined, 10_000, 1],
  ['60s', 40_000, 0],
  ['30s', 24_000, 1],
])(
  'with shutdownTimeout: %s, tracked work of 40 s gets %i ms',
  async (shutdownTimeout, time, losses) => {
    const app = await boot({ providers: [Db], options: { shutdownTimeout } });
    app.get(ApplicationLifetime).track(sleep(40_000), 'export');
    expect(await timeOf(app.close())).toBe(time);
    expect(log.losses).toEqual(
      Array(losses).fill(expect.stringMatching(/export.*shutdownTimeout/)),
    );
  },
);

it('a stop() gets 10 s, whatever shutdownTimeout is', async () => {
  const providers = [journal.component('Stuck', 0, { stop: never })];
  const app = await boot({ providers, options: { shutdownTimeout: '60s' } });
  expect(await timeOf(app.close())).toBe(10_000);
});

it('at the deadline the log blames the hook that hung, and not the stops that came after it', async () => {
  const hung = gate();
  const Client = defineClass('Client', { methods: { onModuleDestroy: () => hung.opened } });
  const Quick = journal.component('Quick', -1, { stop: async () => {} });
  const app = await boot({ providers: [Client, Quick], options: { shutdownTimeout: '2s' } });
  const closed = app.close();
  await advance(2000).then(settle);
  hung.open();
  await closed;
  expect(log.warnings.join()).toMatch(
    'shutdownTimeout was up while Nest waited for onModuleDestroy() of Client',
  );
  expect(log.warnings.join()).not.toMatch(/Timed out.*Quick/);
});

it.each([
  ['shutdownTimeout', '30'],
  ['preStopDelay', ' "5" '],
  ['timeoutPerShutdownPhase', '999'],
])('%s: %j could be seconds, and fails the boot', async (option, text) => {
  const amount = /\d+/.exec(text)![0];
  await expectError(
    boot({ options: { [option]: text } }),
    'INVALID_OPTION',
    option,
    `'${amount}s' or '${amount}ms'`,
  );
});

it.each([0, '0', 30, '1000'])('the duration %j is not ambiguous', async (preStopDelay) => {
  expect((await boot({ options: { preStopDelay } })).processor.isRunning()).toBe(true);
});

it('a mock that lacks what the functions of provideLifecycle() read is left alone, and a real error is not', async () => {
  const Pool = defineClass('Pool');
  const providers = [
    Pool,
    provideLifecycle<any>(Pool, {
      start: (pool) => pool.connect(),
      stop: async (pool) => pool.client.end(),
    }),
  ];
  const withMock = (mock: object) =>
    boot({ providers, override: (app) => app.overrideProvider(Pool).useValue(mock) });
  await (await withMock({})).close();
  expect(log.errors).toEqual([]);
  await expectError(
    withMock({ connect: () => Promise.reject(new Error('refused')) }),
    'START_FAILED',
    'refused',
  );
  await expectError(boot(providers), 'START_FAILED', 'connect is not a function');
});
