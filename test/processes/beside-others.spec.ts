// runApplication() beside error trackers, tracing and other shutdown code.
import { connect } from 'node:net';
import { expect, it } from '@jest/globals';
import type { Program } from '../harness/program.js';
import { freePorts } from '../harness/ports.js';
import { onCleanup } from '../support/cleanup.js';
import { lastLineOf } from '../support/owned-app.js';
import { runCompiled } from '../support/programs.js';
import { rawGet } from '../support/sockets.js';
import { sleep } from '../support/time.js';

const run = (traits: string[], env?: NodeJS.ProcessEnv) =>
  runCompiled('test/programs/crowded-app', traits, env);

async function endOf(program: Program) {
  const { code, signal } = await program.exited;
  const calls = program.stdout.match(/(?<=^> )(?!ready).*/gm)?.join(', ');
  return { end: code ?? signal, calls, output: program.output };
}

async function terminate(traits: string[], env?: NodeJS.ProcessEnv) {
  const program = run(traits, env);
  await program.waitFor(/> ready/);
  void program.kill('SIGTERM');
  return endOf(program);
}

it('onError gets each error once, with its source, and beforeExit comes last', async () => {
  const [failing, unbooted] = await Promise.all([
    terminate(['callbacks', 'loop fails', 'stop fails', 'hook fails']),
    endOf(run(['callbacks', 'start fails'])),
  ]);
  expect(failing.calls!.split(', ').sort()).toEqual([
    'background: loop fails',
    'beforeExit 1',
    'flushed',
    'hook: hook fails',
    'last hook',
    'stop',
    'stop: stop fails',
  ]);
  expect(failing.calls).toMatch(/last hook, beforeExit 1/);
  expect(unbooted.calls!.match(/\w+: .*?start fails/g)).toEqual([
    expect.stringMatching(/^bootstrap: Db/),
  ]);
  expect([failing.end, unbooted.end]).toEqual([1, 1]);
});

it('beforeExit changes no exit code, ends at the deadline, and gets no code before a signal', async () => {
  expect(
    await Promise.all([
      terminate(['callbacks', 'flush fails']),
      terminate(['callbacks', 'flush hangs'], { DEADLINE: '1500ms' }),
      terminate(['callbacks', 'slow boot']),
    ]),
  ).toMatchObject([
    {
      end: 0,
      calls: 'stop, last hook, beforeExit 0, flushed',
      output: expect.stringMatching('flush fails'),
    },
    { end: 0, calls: 'stop, last hook, beforeExit 0' },
    { end: 'SIGTERM', calls: 'beforeExit undefined, flushed' },
  ]);
});

it('without onError, a failed boot reaches the listeners of unhandledRejection, which get time to send it', async () => {
  expect(await endOf(run(['sentry', 'start fails']))).toMatchObject({
    end: 1,
    calls: expect.stringMatching(/sent Db .*start fails$/),
  });
});

it("another listener's shutdown is waited for, until it is done or the deadline comes", async () => {
  const done = { end: 0, calls: 'stop, last hook, job done' };
  expect(
    await Promise.all([
      terminate(['job']),
      terminate(['raises again', 'leak']),
      terminate(['job', 'leak'], { DEADLINE: '2500ms' }),
    ]),
  ).toMatchObject([
    { ...done, output: expect.stringMatching(/another listener.*kept alive by a timer/) },
    done,
    { ...done, end: 1 },
  ]);
});

it('a process.exit(0) in the middle of the shutdown is named, and becomes 1', async () => {
  const { end, output } = await terminate(['otel']);
  expect([end, output.match(/process\.exit\(\) was called.*/g)]).toEqual([
    1,
    [expect.stringContaining('at flushAndExit')],
  ]);
});

it("a late crash and a loop of crashes end with 1, and the app's own code is kept", async () => {
  const ends = await Promise.all([
    terminate(['late crash']),
    terminate(['crash loop'], { DEADLINE: '1s' }),
    terminate(['sets exitCode']),
  ]);
  expect(ends.map(({ end }) => end)).toEqual([1, 1, 3]);
  expect(ends[1].output.match(/Uncaught exception/g)!.length).toBeLessThanOrEqual(20);
});

it('the last line comes once, also when a timer lingers', async () => {
  const { output } = await terminate(['stop fails', 'leak']);
  expect(output.match(/Exiting with code 1/g)).toHaveLength(1);
});

it('closed apps and the results of checkpoints are forgotten, with their losses', async () => {
  const { end, calls } = await terminate(['garbage']);
  // They would be 80 MB.
  expect([end, Number(/kept (-?\d+)/.exec(calls!)![1]) < 15]).toEqual([0, true]);
});

it("a command's error is no failed boot, and what its close has lost shows in the code", async () => {
  const [failed, lossy] = await Promise.all([
    endOf(run(['command', 'closes', 'command fails'])),
    endOf(run(['command', 'closes', 'stop fails'])),
  ]);
  expect([failed.end, lossy.end]).toEqual([1, 1]);
  expect(lastLineOf(failed.output.match(/.*Exiting.*/)![0])).toMatch(
    'The command has failed: command fails',
  );
});

it('a hot reload calls it again, with the same port for the probes', async () => {
  const [port] = await freePorts(1);
  expect(await terminate(['reload', 'callbacks'], { PROBE_PORT: String(port) })).toMatchObject({
    end: 0,
    calls: 'stop, last hook, stop, last hook, beforeExit 0, flushed',
  });
});

it('a probe client that never reads does not keep the process alive', async () => {
  const [port] = await freePorts(1);
  const program = run([], { PROBE_PORT: String(port) });
  await program.waitFor(/> ready/);
  const socket = connect(port, '127.0.0.1')
    .on('error', () => {})
    .pause();
  onCleanup(() => socket.destroy());
  socket.write(rawGet('/livez').repeat(100_000));
  await sleep(500);
  void program.kill('SIGTERM');
  expect(await endOf(program)).toMatchObject({
    end: 0,
    output: expect.not.stringMatching('kept alive'),
  });
});

it('a listener that exits after its own close() has lost nothing', async () => {
  const { end, output } = await terminate(['own listener']);
  expect([end, output.includes('last hook'), output.includes('in the middle')]).toEqual([
    0,
    true,
    false,
  ]);
});
