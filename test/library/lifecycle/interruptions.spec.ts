import { beforeEach, describe, expect, it } from '@jest/globals';
import { boot, compile } from '../../support/apps.js';
import { Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, never, settle, sleep, useFakeTimers, watch } from '../../support/time.js';

const fail = () => Promise.reject(new Error('broken'));
let journal: Journal;

beforeEach(() => {
  journal = new Journal();
  useFakeTimers();
});

describe.each(['a failing sibling', 'a close'])(
  'a start that ignores the abort after %s',
  (cause) => {
    async function interrupt(start: () => unknown, options = {}) {
      const Db = journal.component('Db', -1000);
      const app = await compile({
        options,
        providers: [
          Db,
          journal.component('Migration', -1000, { inject: [Db], start }),
          journal.component('Sibling', -1000, {
            start: () => sleep(100).then(cause === 'a close' ? never : fail),
          }),
        ].slice(0, cause === 'a close' ? 2 : 3),
      });
      const started = watch(app.processor.onRefresh());
      await advance(100);
      if (cause === 'a close') watch(app.close());
      await advance(0);
      await settle();
      expect(journal.contexts['start Migration'].signal.aborted).toBe(true);
      journal.take();
      return started;
    }

    it('keeps its database until it has succeeded, and is stopped first', async () => {
      const started = await interrupt(() => sleep(3000));
      await advance(2899);
      expect([journal.calls, started.state]).toEqual([[], 'pending']);
      await advance(1);
      expect([journal.calls, started.state]).toEqual([['stop Migration', 'stop Db'], 'rejected']);
    });

    it('keeps its database until it has failed, which is no second error', async () => {
      await interrupt(() => sleep(3000).then(fail));
      await advance(2900);
      expect([journal.calls, log.errors.join()]).toEqual([
        ['stop Db'],
        expect.not.stringContaining('Migration'),
      ]);
    });

    it("is given up after its phase's shutdown timeout, and named", async () => {
      await interrupt(never, { timeoutsForShutdownPhases: { '-1000': '7s' } });
      await advance(6999);
      expect(journal.calls).toEqual([]);
      await advance(1);
      expect(journal.calls).toEqual(['stop Db']);
      expect(log.warnings).toEqual([
        expect.stringMatching(/^Still waiting .* to start: Migration/),
        expect.stringMatching(/^Timed out .* to start: Migration/),
      ]);
    });
  },
);

describe('an operation that is asked for from inside a call', () => {
  it('is named in the log if the start awaits it', async () => {
    const app: any = await compile([
      journal.component('Waiter', 0, { start: async () => void (await app.processor.pause()) }),
    ]);
    watch(app.processor.onRefresh());
    await advance(5000);
    expect(log.warnings).toEqual([
      expect.stringMatching(
        /to start: Waiter\. Queued behind it: pause\(\)\. A start\(\) that awaits/,
      ),
    ]);
  });

  it('runs after the whole boot', async () => {
    const app: any = await compile([
      journal.component('Low', -1, { start: () => void app.processor.pause() }),
      journal.component('High', 1),
    ]);
    await app.init();
    await settle();
    expect(journal.calls).toEqual(['start Low', 'start High', 'stop High', 'stop Low']);
  });

  it('runs after the whole shutdown', async () => {
    const app: any = await boot([
      journal.component('Db', -1),
      journal.component('Worker', 1000, { stop: () => void app.processor.stop() }),
    ]);
    await app.close();
    expect(journal.contexts['stop Db'].reason).toBe('shutdown');
  });

  it('may be a close, in a stop during a pause', async () => {
    let closed;
    const stop = async () => {
      closed = app.close();
      await sleep(100);
      journal.calls.push('stopped Worker');
    };
    const app: any = await boot([
      journal.component('Db', -1, { pausable: false }),
      journal.component('Worker', 1, { stop }),
    ]);
    journal.take();
    await Promise.all([app.processor.pause(), advance(100)]);
    await closed;
    expect(journal.calls).toEqual(['stop Worker', 'stopped Worker', 'stop Db']);
  });

  it('is named if it is a close that a stop of the shutdown awaits', async () => {
    const app: any = await boot([journal.component('Worker', 1, { stop: () => app.close() })]);
    const closed = watch(app.close());
    await advance(10_000);
    expect([log.warnings[0], closed.state]).toEqual([
      expect.stringContaining('Queued behind it: close()'),
      'resolved',
    ]);
  });
});

it('the log says "Stopped" only of what has stopped', async () => {
  const app = await boot([
    journal.component('Hangs', 1, { stop: never }),
    journal.component('Throws', 1, { stop: fail }),
    journal.component('Fine', 1),
    journal.component('Alone', 0, { stop: fail }),
  ]);
  log.clear();
  await Promise.all([app.close(), advance(10_000)]);
  expect(log.lines).toEqual(['Stopped phase 1 in 0 ms: Fine']);
});
