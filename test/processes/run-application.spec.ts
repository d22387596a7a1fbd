import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { onCleanup } from '../support/cleanup.js';
import {
  calledFor,
  endOf,
  lastLineOf,
  runMerged,
  runOwned,
  signalAt,
} from '../support/owned-app.js';
import { fetchLocal } from '../support/programs.js';
import { sleep } from '../support/time.js';

const terminate = (traits: string[], env?: NodeJS.ProcessEnv) =>
  endOf(signalAt(runOwned(['context', ...traits], env), 'ready', 'SIGTERM'));

describe('a boot that fails ends with 1, whatever abortOnError defaults to:', () => {
  it.each([
    ['express', ['port taken'], calledFor(), 'EADDRINUSE'],
    ['microservice', ['port taken'], calledFor(), 'EADDRINUSE'],
    ['express', ['unknown token'], calledFor(), 'unknown'],
    ['express', ['factory throws', 'bufferLogs'], undefined, 'the factory threw'],
    ['context', ['factory throws', 'no logger'], undefined, 'the factory threw\n +at '],
    [
      'context',
      ['stuck start'],
      'start Db, stop Db, destroy, last',
      'waits for the start of Worker',
    ],
    ['express', ['stuck factory'], undefined, 'waits for .*vault'],
    ['context', ['stuck bootstrap'], calledFor(), 'bootstrap has not returned'],
  ])('%s with %j', async (kind, traits, calls, output) => {
    expect(await endOf(runOwned([kind, ...traits]))).toEqual({
      end: 1,
      calls,
      output: expect.stringMatching(output),
    });
  });
});

it('a signal while Nest builds the app ends the process by that signal', async () => {
  expect(
    await endOf(signalAt(runOwned(['express', 'slow factory']), 'starting', 'SIGINT')),
  ).toMatchObject({ end: 'SIGINT', calls: undefined });
});

describe('a 0 becomes 1, and the last line says why, if', () => {
  it.each([
    ['stop throws', /the stop of Db .* failed/],
    ['hook throws', /onModuleDestroy\(\) of AppModule .* threw/],
    ['endless work', /work was lost .work in flight.: report/],
  ])('%s', async (trait, why) => {
    const { end, output, calls } = await endOf(
      signalAt(
        runMerged(['context', trait, 'bufferLogs'], { TIMEOUT: '100ms' }),
        'ready',
        'SIGTERM',
      ),
    );
    expect([end, lastLineOf(output), calls]).toEqual([
      1,
      expect.stringMatching(why),
      expect.stringContaining('stop Db'),
    ]);
  });

  it('a hook outlasts the deadline', async () => {
    const { end, output } = await terminate(['hook hangs'], { DEADLINE: '200ms' });
    expect([end, output]).toEqual([
      1,
      expect.stringMatching(/for onModuleDestroy\(\) of AppModule.*shutdownTimeout was up/s),
    ]);
  });

  it('Ctrl-C is pressed again', async () => {
    const program = await signalAt(
      runMerged(['context', 'hook hangs'], { DEADLINE: 'Infinity' }),
      'ready',
      'SIGINT',
    );
    await program.waitFor(/> destroy/).then(() => sleep(1100));
    expect([(await program.kill('SIGINT')).code, lastLineOf(program.output)]).toEqual([
      1,
      expect.stringContaining('Ctrl-C was pressed again'),
    ]);
  });
});

it('a request outlives a crash and a second one, and Sentry, which reports only the first, gets it once', async () => {
  const program = runOwned(['express', 'sentry']);
  const port = await program.port();
  await program.waitFor(/^ready/m);
  expect(await (await fetchLocal(port, '/crash')).text()).toBe('answered');
  const { end, calls, output } = await endOf(program);
  const counts = [/Uncaught exception: /g, /sentry got it/g].map(
    (line) => output.match(line)?.length,
  );
  expect([end, calls, counts]).toEqual([1, calledFor(), [2, 1]]);
});

it('a handler can call shutdown() and still answer', async () => {
  const program = runOwned(['express']);
  expect(await (await fetchLocal(await program.port(), '/quit')).text()).toBe('bye');
  expect(await endOf(program)).toMatchObject({ end: 0, calls: calledFor() });
});

it('what keeps the process alive is named, and the code stays', async () => {
  expect(await terminate(['leak'])).toMatchObject({
    end: 0,
    output: expect.stringContaining('kept alive by a timer'),
  });
});

it("several apps close in reverse order, and once although the app's own listener closes one", async () => {
  const { end, calls } = await terminate(['second app']);
  expect([end, calls]).toEqual([
    0,
    'start Db, destroy second, destroy, stop Db SIGTERM, last SIGTERM',
  ]);
  expect(await terminate(['own listener'])).toMatchObject({
    end: 0,
    calls: expect.stringMatching(/^start Db, destroy, stop Db SIGTERM, last\w*$/),
  });
});

it('the last lines reach a pipe, and a closed one changes nothing', async () => {
  expect((await terminate(['much output'])).output.includes('x the end')).toBe(true);
  const program = runOwned(['express']);
  await program.waitFor(/^ready/m).then(() => program.closeStdout());
  void program.kill('SIGINT');
  expect(await endOf(program)).toMatchObject({ end: 0, calls: calledFor('SIGINT') });
});

it('takes other signals in place of its two', async () => {
  const program = signalAt(
    runOwned(['context'], { SIGNALS: 'sighup, SIGQUIT' }),
    'ready',
    'SIGHUP',
  );
  expect(await endOf(program)).toMatchObject({ end: 0, calls: calledFor('SIGHUP') });
});

it.each([[[]], [['enableShutdownHooks']]])(
  'an app without the module gets a warning, and a signal ends it: %j',
  async (traits) => {
    const ending = await endOf(
      signalAt(runOwned(['express', 'no module', ...traits]), 'ready', 'SIGTERM'),
    );
    expect(ending).toEqual({
      end: 'SIGTERM',
      calls: traits.length ? 'destroy, last SIGTERM' : undefined,
      output: expect.stringContaining('has created no app'),
    });
  },
);

describe('the probes', () => {
  async function probe(args: string[], env = {}) {
    const program = runOwned(args, { PROBE_PORT: '0', ...env });
    const port = Number((await program.waitFor(/probes on port (\d+)\s/))[1]);
    const statuses = async () =>
      (
        await Promise.all(
          ['/livez', '/startupz', '/readyz?full'].map((path) => fetchLocal(port, path)),
        )
      ).map(({ status }) => status);
    return { program, port, statuses };
  }

  it('answer during the boot, and know no other path', async () => {
    const { program, port, statuses } = await probe(['context', 'slow start']);
    await program.waitFor(/starting/);
    expect([
      await statuses(),
      (await fetchLocal(port, '/constructor')).status,
      (await fetchLocal(port, '/livez', {})).status,
    ]).toEqual([[200, 503, 503], 404, 404]);
    expect((await program.kill('SIGTERM')).signal).toBe('SIGTERM');
  });

  it('go from ready to not ready at a signal, and keep no process alive', async () => {
    const { program, port, statuses } = await probe(['express'], { DELAY: '1s' });
    await program.waitFor(/^ready/m);
    expect(await statuses()).toEqual([200, 200, 200]);
    void program.kill('SIGTERM');
    await program.waitFor(/Still serving/);
    expect(await statuses()).toEqual([200, 200, 503]);
    await fetch(`http://127.0.0.1:${port}/livez`);
    expect(await endOf(program)).toMatchObject({
      end: 0,
      output: expect.not.stringContaining('kept alive'),
    });
  });

  it('fail for a loop that is not restarted', async () => {
    const { program, statuses } = await probe(['context', 'loop fails']);
    await program.waitFor(/^ready/m);
    expect(await statuses()).toEqual([503, 200, 503]);
  });
});

it.each([
  [{ PROBE_PORT: 'eighty' }, 'probes.port must be a whole number'],
  [{ SIGNALS: 'SIGKILL' }, 'each of signals must be'],
  [{ PROBE_PORT: 'taken' }, 'the probes cannot listen on port'],
])('%j ends the process before bootstrap is called', async (env: any, line) => {
  const server = createServer().listen(0, '127.0.0.1');
  onCleanup(() => server.close());
  await once(server, 'listening');
  const taken = env.PROBE_PORT === 'taken' && {
    PROBE_PORT: String((server.address() as any).port),
  };
  const { end, output } = await endOf(runOwned(['context'], { ...env, ...taken }));
  expect([end, output.trim().split('\n')]).toEqual([1, [expect.stringContaining(line)]]);
});
