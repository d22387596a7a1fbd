// Each row of the table of endings, for each kind of app.
import { describe, expect, it } from '@jest/globals';
import { calledFor, endOf, runOwned, signalAt } from '../support/owned-app.js';

const ROLLED_BACK = 'start Db, stop Db, destroy, last';

describe.each(['express', 'fastify', 'microservice', 'hybrid', 'context'])('%s', (kind) => {
  it('ends with 0 for SIGTERM, and each hook runs once although it enables the shutdown hooks', async () => {
    const { output, ...ending } = await endOf(
      signalAt(runOwned([kind, 'enableShutdownHooks']), 'ready', 'SIGTERM'),
    );
    expect([ending, output.match(/WARN.*|ERROR.*/g)]).toEqual([
      { end: 0, calls: calledFor('SIGTERM') },
      null,
    ]);
  });

  it('ends by the signal if that comes during the boot', async () => {
    const ending = await endOf(signalAt(runOwned([kind, 'slow start']), 'starting', 'SIGTERM'));
    expect(ending).toMatchObject({
      end: 'SIGTERM',
      calls: 'start Db, stop Db, destroy, last SIGTERM',
    });
    expect(ending.output).not.toMatch(/Listening|ready/);
  });

  it('ends with the code of shutdown()', async () => {
    expect(await endOf(signalAt(runOwned([kind, 'shutdown']), 'ready', 'SIGWINCH'))).toMatchObject({
      end: 7,
      calls: calledFor(),
    });
  });

  it('ends with 1 after a crash, without the delay', async () => {
    const ending = await endOf(
      signalAt(runOwned([kind, 'crash'], { DELAY: '5m' }), 'ready', 'SIGWINCH'),
    );
    expect(ending).toMatchObject({
      end: 1,
      calls: calledFor(),
      output: expect.stringMatching(/the crash\n\s+at /),
    });
  });

  it('ends with 1 after a failed start, whose stack is printed once', async () => {
    const ending = await endOf(runOwned([kind, 'start throws']));
    expect([ending.end, ending.calls, ending.output.match(/at Worker\.start/g)?.length]).toEqual([
      1,
      ROLLED_BACK,
      1,
    ]);
  });

  it("ends with the command's exit code when nothing is left to run", async () => {
    expect(await endOf(runOwned([kind, 'command', 'exitCode'], { DELAY: '5m' }))).toMatchObject({
      end: 3,
      calls: calledFor(),
    });
  });

  it('ends with 1, and names the hook, when the boot can never end', async () => {
    const ending = await endOf(runOwned([kind, 'stuck hook']));
    expect(ending).toMatchObject({
      end: 1,
      output: expect.stringMatching(/Nothing is left to run while Nest waits for .*onModuleInit/),
    });
  });
});
