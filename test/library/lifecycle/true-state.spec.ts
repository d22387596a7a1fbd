import { describe, expect, it, jest } from '@jest/globals';
import { boot, expectError } from '../../support/apps.js';
import { Journal } from '../../support/components.js';
import { listen } from '../../support/http.js';
import { advance, sleep, useFakeTimers, watch } from '../../support/time.js';

it.each(['checkpoint', 'resume', 'start'])(
  '%s() waits for a stop that was given up',
  async (operation) => {
    useFakeTimers();
    const journal = new Journal();
    const stop = () => sleep(150).then(() => journal.calls.push('closed'));
    const { processor } = await boot({
      options: { timeoutPerShutdownPhase: 50 },
      providers: [journal.component('Db', 0, { stop })],
    });
    const done = watch<unknown>(
      operation === 'checkpoint'
        ? processor.checkpoint(() => {})
        : processor.pause().then(() => processor[operation as 'start']()),
    );
    await advance(149);
    expect([done.state, processor.isRunning()]).toEqual(['pending', false]);
    await advance(1);
    expect([journal.calls, processor.isRunning()]).toEqual([
      ['start Db', 'stop Db', 'closed', 'start Db'],
      true,
    ]);
  },
);

describe('after a checkpoint whose restart has failed', () => {
  it.each(['Db', 'Cache'])(
    'in %s, resume() starts no worker, and start() mends it',
    async (failing) => {
      const journal = new Journal();
      const start = jest.fn();
      const [Db, Cache] = ['Db', 'Cache'].map((name, index) =>
        journal.component(name, index - 2, { pausable: false, ...(name === failing && { start }) }),
      );
      const { processor } = await boot([
        Db,
        Cache,
        journal.component('Worker', 1000, { inject: [Db] }),
      ]);
      await processor.pause();
      start.mockImplementationOnce(() => Promise.reject(new Error('no')));
      await expectError(
        processor.checkpoint(() => {}),
        'START_FAILED',
      );
      journal.take();

      await expectError(
        processor.resume(),
        'START_FAILED',
        /^Worker .* depends on Db .*, which has failed/,
      );
      expect([journal.calls, processor.isRunning()]).toEqual([[], false]);
      await processor.start();
      expect([journal.calls, processor.isRunning()]).toEqual([
        ['start Db', 'start Cache', 'start Worker'],
        true,
      ]);
    },
  );

  it('the app is not ready, also if no paused component needs what has failed', async () => {
    const journal = new Journal();
    const start = jest.fn();
    const { processor } = await boot([
      journal.component('Db', -1, { pausable: false, start }),
      journal.component('Worker', 1),
    ]);
    await processor.pause();
    start.mockImplementationOnce(() => Promise.reject(new Error('no')));
    await expectError(
      processor.checkpoint(() => {}),
      'START_FAILED',
    );
    await processor.resume();
    expect(processor.isRunning()).toBe(false);
  });
});

it('readiness stays down when a component has died and its restart fails', async () => {
  let [isUp, mayStart] = [false, true];
  const start = () => (mayStart ? (isUp = true) : Promise.reject(new Error('no')));
  const { processor } = await boot([
    new Journal().component('Db', 0, { start, methods: { isRunning: () => isUp } }),
  ]);
  isUp = mayStart = false;
  await expectError(processor.start(), 'START_FAILED');
  expect(processor.isRunning()).toBe(false);
});

it('readiness stays down after onClose() and start(), since the port stays closed', async () => {
  const { processor, server } = await listen({ providers: [new Journal().component('Db', -1)] });
  await processor.onClose();
  await processor.start();
  expect([processor.status()[0].state, server.listening, processor.isRunning()]).toEqual([
    'running',
    false,
    false,
  ]);
});
