import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import {
  type LifecycleContext,
  LifecycleProcessor,
  LifecycleStartError,
  OrderedLifecycleError,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, expectError, rejectionOf } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, gate, never, settle, sleep, useFakeTimers, watch } from '../../support/time.js';

const cause = new Error('connection refused');
const throwing = () => {
  throw cause;
};
const untilAborted = ({ signal }: LifecycleContext) =>
  new Promise((_, reject) => signal.addEventListener('abort', reject));
let journal: Journal;

beforeEach(() => {
  journal = new Journal();
  useFakeTimers();
});

describe('a start that fails', () => {
  it.each([
    ['throws', throwing],
    ['rejects', () => Promise.reject(cause)],
  ])('because it %s rolls back both halves of the boot, and then rejects', async (_, start) => {
    const error = await rejectionOf(
      boot([
        journal.component('Db', -1),
        journal.component('Cache', 1),
        journal.component('Broker', 2, { start }),
        journal.component('Never', 3),
      ]),
    );
    expect(error).toBeInstanceOf(LifecycleStartError);
    expect(error).toBeInstanceOf(OrderedLifecycleError);
    expect(error).toMatchObject({ code: 'START_FAILED', component: 'Broker', phase: 2, cause });
    expect(error.message).toBe(
      'Broker (RootTestModule) failed to start in phase 2: connection refused',
    );
    expect(journal.calls).toEqual([
      'start Db',
      'start Cache',
      'start Broker',
      'stop Cache',
      'stop Db',
    ]);
    expect(journal.contexts['stop Db']).toMatchObject({
      reason: 'rollback',
      signal: { aborted: false },
    });
    expect(jest.getTimerCount()).toBe(0);
  });

  it('aborts the starts in flight, but not one that has just succeeded, and starts no more', async () => {
    await rejectionOf(
      boot([
        journal.component('Slow', 0, { start: untilAborted }),
        journal.component('Quick', 0, { start: async () => {} }),
        journal.component('Broken', 0, { start: throwing }),
        journal.component('Queued', 0),
      ]),
    );
    expect(journal.calls).toEqual(['start Slow', 'start Quick', 'start Broken', 'stop Quick']);
    expect(journal.contexts['start Slow'].signal.aborted).toBe(true);
    expect(journal.contexts['start Quick'].signal.aborted).toBe(false);
  });

  it('is stopped too if it says that it is running', async () => {
    let running = false;
    const start = () => {
      running = true;
      throw cause;
    };
    await rejectionOf(
      boot([
        journal.component('Half', 0, {
          start,
          stop: () => (running = false),
          methods: { isRunning: () => running },
        }),
      ]),
    );
    expect(journal.calls).toEqual(['start Half', 'stop Half']);
  });

  it('in start() undoes only that operation, and can be tried again', async () => {
    const start = jest.fn().mockImplementationOnce(throwing);
    const { processor } = await boot([
      journal.component('Booted', 0),
      journal.component('Manual', 1, { autoStartup: false }),
      journal.component('Flaky', 2, { autoStartup: false, start }),
    ]);
    await expectError(processor.start(), 'START_FAILED');
    expect(journal.take()).toEqual(['start Booted', 'start Manual', 'start Flaky', 'stop Manual']);
    expect(processor.isRunning()).toBe(true);
    expect(processor.status()[2]).toMatchObject({ state: 'failed', error: cause });

    await processor.start();
    expect(processor.status()[2]).toMatchObject({ state: 'running', error: undefined });
  });
});

it('a boot that fails also undoes what a hook started in the middle of it, dependents first', async () => {
  const Db = journal.component('Db', -2, { pausable: false });
  const Cache = journal.component('Cache', -1, { inject: [Db] });
  const Broken = journal.component('Broken', 1, { start: throwing });
  const Restarter = defineClass('Restarter', {
    inject: [LifecycleProcessor],
    methods: {
      async onApplicationBootstrap(this: any) {
        await this.injected[0].pause();
        await this.injected[0].resume();
        journal.take();
      },
    },
  });
  await expectError(boot([Db, Cache, Broken, Restarter]), 'START_FAILED');
  expect(journal.calls).toEqual(['start Broken', 'stop Cache', 'stop Db']);
});

it('a boot that fails is not ready, even if a hook had called start()', async () => {
  const Late = { name: 'Late', start: throwing };
  const Eager = defineClass('Eager', {
    inject: [LifecycleProcessor],
    methods: {
      async onApplicationBootstrap(this: any) {
        await this.injected[0].start();
        this.injected[0].register(Late);
      },
    },
  });
  const app = await compile([Eager, journal.component('Manual', 1, { autoStartup: false })]);
  await expectError(app.init(), 'START_FAILED', 'Late');
  Object.assign(app, { initializationPromise: undefined });
  expect([journal.calls, app.processor.isRunning()]).toEqual([
    ['start Manual', 'stop Manual'],
    false,
  ]);
});

describe('a start that times out', () => {
  const options = { timeoutPerStartupPhase: '1s', timeoutPerShutdownPhase: '5s' };

  it('is rolled back with fresh time, before the rejection', async () => {
    const app = await compile({
      options,
      providers: [
        journal.component('Db', 0, { start: () => sleep(900), stop: () => sleep(4000) }),
        journal.component('Stuck', 1, { start: never }),
      ],
    });
    const result = watch(app.processor.onRefresh());
    await advance(1899);
    expect(journal.contexts['start Stuck'].signal.aborted).toBe(false);
    await advance(4000);
    expect([result.state, journal.contexts['start Stuck'].signal.aborted]).toEqual([
      'pending',
      true,
    ]);
    await advance(1);

    expect(result.error).toMatchObject({
      code: 'START_TIMEOUT',
      component: 'Stuck',
      phase: 1,
      cause: { code: 'START_TIMEOUT' },
    });
    expect(result.error.message).toMatch(
      /Stuck \(RootTestModule\) did not start within 1 s.*timeoutPerStartupPhase/,
    );
    expect(app.processor.status().map(({ state }) => state)).toEqual(['stopped', 'timed-out']);
  });

  it('is stopped once, as soon as it succeeds, even after the app has closed', async () => {
    const app = await compile({
      options,
      providers: [journal.component('Late', 0, { start: () => sleep(3000) })],
    });
    watch(app.processor.onRefresh());
    await advance(1000);
    await app.close();
    expect(journal.take()).toEqual(['start Late']);

    await advance(2000);
    expect([journal.take(), journal.contexts['stop Late'].reason, jest.getTimerCount()]).toEqual([
      ['stop Late'],
      'rollback',
      0,
    ]);
  });

  it('and then fails is not stopped, and leaves no unhandled rejection', async () => {
    const app = await compile({
      options,
      providers: [journal.component('Late', 0, { start: () => sleep(3000).then(throwing) })],
    });
    watch(app.processor.onRefresh());
    await advance(3000);
    expect([journal.calls, log.errors]).toEqual([['start Late'], []]);
  });

  it('gets a late stop that has a timeout, and that a shutdown waits for', async () => {
    const Db = journal.component('Db', 0);
    const Late = journal.component('Late', 0, {
      autoStartup: false,
      inject: [Db],
      start: () => sleep(2000),
      stop: never,
    });
    const app = await boot({ options, providers: [Db, Late] });
    watch(app.processor.start());
    await advance(3000);
    const closed = watch(app.close());
    await advance(3999);
    expect(journal.take()).toEqual(['start Db', 'start Late', 'stop Late']);

    await advance(1);
    expect([journal.take(), closed.state, journal.contexts['stop Late'].signal.aborted]).toEqual([
      ['stop Db'],
      'resolved',
      true,
    ]);
  });

  it('is not started again while it is in flight', async () => {
    const start = jest.fn().mockImplementationOnce(() => sleep(1500));
    const { processor } = await compile({
      options,
      providers: [journal.component('Late', 0, { start })],
    });
    watch(processor.start());
    await advance(1000);
    const retry = watch(processor.start());
    await advance(500);
    expect([journal.calls, retry.state]).toEqual([
      ['start Late', 'stop Late', 'start Late'],
      'resolved',
    ]);
  });
});

describe('a stop or close during a start', () => {
  it.each(['stop', 'onClose'] as const)(
    '%s() cancels it, and it rejects after the clean-up',
    async (method) => {
      const disconnected = gate();
      const { processor } = await compile([
        journal.component('Db', 0, { stop: () => disconnected.opened }),
        journal.component('Slow', 1, { start: untilAborted }),
        journal.component('Never', 2),
      ]);
      const started = watch(processor.start());
      const queued = watch(processor.start());
      await settle();
      const stopped = watch<unknown>(processor[method]());
      await settle();
      expect([started.state, journal.contexts['start Slow'].signal.aborted]).toEqual([
        'pending',
        true,
      ]);

      disconnected.open();
      await settle();
      expect(started.error).toMatchObject({ code: 'START_CANCELLED', component: 'Slow', phase: 1 });
      expect([queued.error.code, stopped.state]).toEqual(['START_CANCELLED', 'resolved']);
      expect(journal.calls).toEqual(['start Db', 'start Slow', 'stop Db']);
    },
  );

  it('may come from the starting component itself', async () => {
    const app: any = await compile([
      journal.component('Quitter', 0, { start: () => app.processor.stop() }),
    ]);
    await expectError(app.processor.start(), 'START_CANCELLED');
    await settle();
    expect(journal.calls).toEqual(['start Quitter', 'stop Quitter']);
  });
});
