import { expect, it } from '@jest/globals';
import type { Program } from '../harness/program.js';
import { signalAt } from '../support/owned-app.js';
import { runCompiled } from '../support/programs.js';

const run = (...args: string[]) => runCompiled('test/programs/audited-app', args);

async function endOf(program: Program) {
  const { code, signal } = await program.exited;
  return [code ?? signal, ...program.stdout.match(/(?<=^> ).*|Still serving/gm)!];
}

it.each(['owned', 'nest', 'default'])(
  'a signal during its start stops everything in order (%s)',
  async (setup) => {
    const program = await signalAt(run(setup, 'slow'), 'start Registry', 'SIGTERM');
    expect(await endOf(program)).toEqual(['SIGTERM', 'start Registry', 'stop Registry', 'stop Db']);
  },
);

it('a failed start ends the process with code 1', async () => {
  expect(await endOf(run('owned', 'failing'))).toEqual([1, 'start Registry', 'stop Db']);
});

it('several apps each stop it before their delay, and before any of them is torn down', async () => {
  const [code, ...steps] = await endOf(
    await signalAt(run('owned', 'two', 'delay'), 'ready', 'SIGTERM'),
  );
  expect([code, ...steps.slice(3)]).toEqual([
    0,
    ...['stop Registry', 'Still serving', 'stop Db'].flatMap((step) => [step, step]),
  ]);
});
