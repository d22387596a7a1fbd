import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import type { OrderedLifecycleOptions } from 'nestjs-ordered-lifecycle';
import { boot, expectError } from '../../support/apps.js';
import { Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, never, sleep, useFakeTimers, watch } from '../../support/time.js';

let journal: Journal;

beforeEach(() => {
  journal = new Journal();
  useFakeTimers();
});

it('a stop that throws is logged, is not repeated, and the rest go on', async () => {
  const Db = journal.component('Db', 0);
  let running = false;
  const Broken = journal.component('Broken', 0, {
    inject: [Db],
    start: () => (running = true),
    stop: () => Promise.reject(new Error('disk full')),
    methods: { isRunning: () => running },
  });
  const app = await boot([Db, Broken]);
  journal.take();

  expect(await app.processor.stop()).toEqual({ stopped: ['Db'], failed: ['Broken'], timedOut: [] });
  await app.close();
  expect(journal.calls).toEqual(['stop Broken', 'stop Db']);
  expect(log.errors).toEqual([
    'Broken (RootTestModule) failed to stop in phase 0 (DEFAULT, stop): disk full',
  ]);
});

it('a stop goes on when isRunning() or getPhase() has begun to throw', async () => {
  let isBroken = false;
  const unlessBroken = (answer: unknown) => () => {
    if (isBroken) throw new Error('gone');
    return answer;
  };
  const app = await boot([
    journal.component('Low', 1, { methods: { isRunning: unlessBroken(false) } }),
    journal.component('High', 0, { methods: { getPhase: unlessBroken(2) } }),
  ]);
  isBroken = true;
  await app.close();
  expect(journal.calls).toEqual(['start Low', 'start High', 'stop High', 'stop Low']);
  expect(log.errors).toEqual(['Stopping by the last known phases: gone']);
});

describe("when a phase's time is up", () => {
  it('its signals abort, queued stops are called without waiting, and the next phase gets fresh time', async () => {
    const Queued = journal.component('Queued', 1, { stop: never });
    const Quick = journal.component('Quick', 1);
    const { processor } = await boot([
      Queued,
      Quick,
      journal.component('Stuck', 1, { inject: [Queued, Quick], stop: never }),
      journal.component('Done', 1, { stop: async () => {} }),
      journal.component('Lower', 0, { stop: () => sleep(9000) }),
    ]);
    journal.take();
    const report = watch(processor.stop());
    await advance(9999);
    expect(journal.take()).toEqual(['stop Stuck', 'stop Done']);
    await advance(1);
    expect(journal.take()).toEqual(['stop Queued', 'stop Quick', 'stop Lower']);
    await advance(9000);

    expect(report.value).toEqual({
      stopped: ['Done', 'Quick', 'Lower'],
      failed: [],
      timedOut: ['Stuck', 'Queued'],
    });
    const aborted = ['Stuck', 'Queued', 'Done', 'Lower'].map(
      (name) => journal.contexts[`stop ${name}`].signal.aborted,
    );
    expect(aborted).toEqual([true, true, false, false]);
    expect(log.warnings).toContainEqual(
      expect.stringMatching(
        /^Timed out after 10 s waiting for phase 1 \(stop\) to stop: Stuck. Called .*: Queued. .*timeoutPerShutdownPhase/,
      ),
    );
    expect(jest.getTimerCount()).toBe(0);
  });

  it('a late failure is logged, and a component that hung can be started again', async () => {
    const stop = () => sleep(20_000).then(() => Promise.reject(new Error('late')));
    const { processor } = await boot([journal.component('Stuck', 0, { stop })]);
    watch(processor.stop());
    await advance(10_000);
    expect(processor.status()[0]).toMatchObject({
      state: 'timed-out',
      error: { code: 'STOP_TIMEOUT' },
    });

    await Promise.all([processor.start(), advance(10_000)]);
    expect([processor.status()[0].state, log.errors]).toEqual([
      'running',
      [expect.stringContaining('late')],
    ]);
  });
});

describe('the time that a stuck phase takes', () => {
  const timeToClose = async (
    options: OrderedLifecycleOptions,
    prepare?: (processor: any) => void,
  ) => {
    const app = await boot({
      options,
      providers: [-1, 1].map((phase) => journal.component(`P${phase}`, phase, { stop: never })),
    });
    prepare?.(app.processor);
    const began = Date.now();
    const ended = app.close().then(() => Date.now() - began);
    await advance(100_000);
    return ended;
  };

  it.each<[OrderedLifecycleOptions, number]>([
    [{}, 20_000],
    [{ timeoutPerShutdownPhase: '2s' }, 4000],
    [{ timeoutsForShutdownPhases: { '-1': '1s' } }, 11_000],
    [{ timeoutsForShutdownPhases: new Map([[1, 500]]), timeoutPerShutdownPhase: 100 }, 600],
    [{ shutdownTimeout: '15s' }, 15_000],
    [{ shutdownTimeout: '3s', timeoutPerShutdownPhase: Infinity }, 3000],
  ])('with %j is %i ms', async (options, expected) => {
    expect(await timeToClose(options)).toBe(expected);
    expect(journal.calls.slice(2)).toEqual(['stop P1', 'stop P-1']);
    expect(jest.getTimerCount()).toBe(0);
  });

  it('is none with 0', async () => {
    expect(await timeToClose({ timeoutPerShutdownPhase: 0 })).toBeLessThanOrEqual(2);
  });

  it('can be changed at run time, and changed back', async () => {
    const options = { timeoutPerShutdownPhase: 1000 };
    expect(
      await timeToClose(options, (processor) => processor.setTimeoutPerShutdownPhase('50ms')),
    ).toBe(100);
    expect(
      await timeToClose(options, (processor) => processor.setTimeoutForShutdownPhase(1, 7)),
    ).toBe(1007);
    const changeTwice = (processor: any) => {
      processor.setTimeoutsForShutdownPhases({ 1: 7, '-1': 8 });
      processor.setTimeoutsForShutdownPhases(new Map([[1, undefined]]));
    };
    expect(await timeToClose(options, changeTwice)).toBe(1008);
  });

  it.each([Infinity, 2 ** 31 + 5000])(
    'does not end early with %d',
    async (timeoutPerShutdownPhase) => {
      const providers = [journal.component('Slow', 0, { stop: () => sleep(60_000) })];
      const { processor } = await boot({ options: { timeoutPerShutdownPhase }, providers });
      const report = processor.stop();
      await advance(60_000);
      expect((await report).stopped).toEqual(['Slow']);
    },
  );
});

it('shutdownTimeout also cuts short the operation that a close has to wait for', async () => {
  const app = await boot({
    options: { shutdownTimeout: 1000, timeoutPerShutdownPhase: Infinity },
    providers: [
      journal.component('Stuck', 1, { stop: never }),
      journal.component('Stays', 0, { pausable: false }),
    ],
  });
  watch(app.processor.pause());
  await advance(50);
  const closed = watch(app.close());
  await advance(1000);
  expect([closed.state, journal.calls.slice(2)]).toEqual([
    'resolved',
    ['stop Stuck', 'stop Stays'],
  ]);
  expect(app.processor.status()[0].error).toMatchObject({
    message: expect.stringContaining('shutdownTimeout'),
  });
});

it('the setters refuse bad values', async () => {
  const { processor } = await boot([]);
  await expectError(
    () => processor.setTimeoutPerShutdownPhase(-1),
    'INVALID_ARGUMENT',
    'setTimeoutPerShutdownPhase',
    'duration',
  );
  await expectError(
    () => processor.setTimeoutForShutdownPhase(NaN, 1),
    'INVALID_ARGUMENT',
    'the phase',
  );
  await expectError(
    () => processor.setTimeoutsForShutdownPhases({ web: 1 }),
    'INVALID_ARGUMENT',
    "'web'",
  );
});
