// Real signals to an app that has nothing but forRoot().
import { once } from 'node:events';
import { connect } from 'node:http2';
import { expect, it } from '@jest/globals';
import type { Program } from '../harness/program.js';
import { onCleanup } from '../support/cleanup.js';
import { fetchLocal, runCompiled } from '../support/programs.js';
import { openSocket, rawGet } from '../support/sockets.js';
import { sleep } from '../support/time.js';

const run = (...traits: string[]) => runCompiled('test/programs/plain-import', traits);
const callsOf = ({ stdout }: Program) => stdout.match(/(?<=^> ).*/gm)?.join(', ');
const textOf = (answer: Promise<Response>) =>
  answer.then((each) => each.text()).catch(() => 'reset');

async function endUnderRequest(program: Program, signal: NodeJS.Signals = 'SIGTERM') {
  const answer = textOf(fetchLocal(await program.port(), '/slow'));
  await program.waitFor(/entered/);
  const exit = await program.kill(signal);
  return [await answer, callsOf(program), exit.code ?? exit.signal];
}

it('a signal runs the shutdown and then ends the process, where plain Nest resets the request', async () => {
  const ends = [
    endUnderRequest(run()),
    endUnderRequest(run('fastify'), 'SIGINT'),
    endUnderRequest(run('plain')),
  ];
  expect(await Promise.all(ends)).toEqual([
    ['answered', 'entered, destroy, stop Db SIGTERM', 'SIGTERM'],
    ['answered', 'entered, destroy, stop Db SIGINT', 'SIGINT'],
    ['reset', 'entered', 'SIGTERM'],
  ]);
});

it('that holds for a worker, for two apps, and beside signal-exit', async () => {
  const worker = run('worker');
  const ends = Promise.all([endUnderRequest(run('two apps')), endUnderRequest(run('signal-exit'))]);
  await worker.port();
  expect([(await worker.kill('SIGTERM')).signal, callsOf(worker)]).toEqual([
    'SIGTERM',
    'destroy, stop Db SIGTERM',
  ]);
  expect(await ends).toEqual([
    ['answered', 'entered, destroy, stop Db SIGTERM, destroy, stop Db SIGTERM', 'SIGTERM'],
    ['answered', 'entered, destroy, stop Db SIGTERM, signal-exit', 'SIGTERM'],
  ]);
});

it.each(['own listener', 'own first listener'])(
  'an app with its %s ends as on plain Nest',
  async (trait) => {
    const [ours, plain] = await Promise.all([
      endUnderRequest(run(trait)),
      endUnderRequest(run(trait, 'plain')),
    ]);
    expect([ours[0], ours[2], plain[2]]).toEqual(['answered', 0, 0]);
    expect(ours[1]).toMatch(/^entered, listeners \d, destroy, stop Db undefined, flushed$/);
    if (trait === 'own listener') {
      expect(ours[1]).toMatch(/listeners \d/.exec(plain[1] as string)![0]);
    }
  },
);

it('a listener that exits later, if it is the last one, does so as on plain Nest', async () => {
  const programs = [run('exits if last'), run('exits if last', 'plain')];
  const exits = programs.map((program) => program.port().then(() => program.kill('SIGTERM')));
  expect((await Promise.all(exits)).map(({ code }) => code)).toEqual([7, 7]);
});

it('whether anybody else listens is decided anew at each signal', async () => {
  const program = run('ignores first', 'signal-exit');
  await program.port();
  void program.kill('SIGTERM');
  await program.waitFor(/ignored/);
  expect([(await program.kill('SIGTERM')).signal, callsOf(program)]).toEqual([
    'SIGTERM',
    'ignored, destroy, stop Db SIGTERM, signal-exit',
  ]);
});

it('after the close, a signal ends the process at once', async () => {
  const program = run('closed');
  await program.port();
  expect([(await program.kill('SIGTERM')).signal, callsOf(program)]).toEqual([
    'SIGTERM',
    'destroy, stop Db undefined',
  ]);
});

it('a second Ctrl-C ends a shutdown that hangs', async () => {
  const program = run('hook hangs');
  await program.port();
  void program.kill('SIGINT');
  await program.waitFor(/destroy/).then(() => sleep(1100));
  expect([(await program.kill('SIGINT')).signal, callsOf(program)]).toEqual([
    'SIGINT',
    'destroy, stop Db SIGINT',
  ]);
});

it('with PID 1 the app serves for 5 s more, and exits with 143', async () => {
  const program = run('pid 1');
  const port = await program.port();
  const exit = program.kill('SIGTERM');
  await program.waitFor(/Still serving for 5 s/);
  expect([await textOf(fetchLocal(port, '/slow')), (await exit).code]).toEqual(['answered', 143]);
});

it("with PID 1 the delay and an endless stream together fit into Docker's 10 s", async () => {
  const program = run('pid 1');
  const feed = await fetchLocal(await program.port(), '/ticks');
  void feed.text().catch(() => {});
  await program.kill('SIGTERM');
  // The log names a wait of 5 s, which the stream's usual 8 s would be.
  expect(program.output).toContain('has cut a stream');
  expect(program.output).not.toContain('Still waiting');
});

it.each(['express', 'fastify'])(
  'requests in the accept queue of a busy process are answered on %s',
  async (platform) => {
    const program = run(platform);
    const port = await program.port();
    // The kernel completes these connections for a process that is stopped.
    process.kill(program.pid, 'SIGSTOP');
    const clients = await Promise.all(Array.from({ length: 15 }, () => openSocket(port)));
    await Promise.all(
      clients.map(({ socket }) => new Promise((sent) => socket.write(rawGet('/busy'), sent))),
    );
    const exit = program.kill('SIGTERM');
    process.kill(program.pid, 'SIGCONT');
    const answers = await Promise.all(clients.map(({ closed }) => closed));
    expect([
      answers.filter((text) => text.endsWith('answered')).length,
      (await exit).signal,
    ]).toEqual([15, 'SIGTERM']);
  },
);

it('HTTP/2 clients that open a new stream whenever one ends do not crash Node', async () => {
  const program = run('fastify', 'http2');
  const port = await program.port();
  const opened = Array.from({ length: 10 }).flatMap(() => {
    const session = connect(`http://127.0.0.1:${port}`).on('error', () => {});
    onCleanup(() => session.destroy());
    const open = () =>
      session
        .request({ ':path': '/feed' })
        .on('error', () => {})
        .on('close', () => session.closed || session.destroyed || open())
        .resume();
    return Array.from({ length: 5 }, () => once(open(), 'response'));
  });
  await Promise.all(opened);
  expect([(await program.kill('SIGTERM')).signal, callsOf(program)]).toEqual([
    'SIGTERM',
    'destroy, stop Db SIGTERM',
  ]);
});

it('200,000 listeners in flight finish within a heap of 400 MB', async () => {
  const program = runCompiled('test/programs/many-listeners', [], {
    NODE_OPTIONS: '--max-old-space-size=400',
  });
  expect([(await program.exited).code, program.stdout]).toEqual([
    0,
    expect.stringContaining('finished 200000'),
  ]);
});
