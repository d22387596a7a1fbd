import { expect, it } from '@jest/globals';
import { runCompiled } from '../support/programs.js';

const run = (...args: string[]) =>
  runCompiled('test/programs/interrupted-app', args, { PORT: '0' });

it.each([
  ['http', { code: null, signal: 'SIGTERM' }],
  ['microservice', { code: null, signal: 'SIGTERM' }],
  ['own handler', { code: 0, signal: null }],
])(
  'SIGTERM during the boot (%s) runs the whole shutdown, and is no failure',
  async (kind, exit) => {
    const program = run('start', kind);
    await program.waitFor(/hanging/);
    expect(await program.kill('SIGTERM')).toEqual(exit);
    expect(program.output).toMatch(/database stopped.*flushed/s);
    expect(program.output).not.toMatch(/listening|CANCELLED|ERROR|^\s+at /m);
  },
);

it('a worker learns the signal, although it stops before onModuleDestroy', async () => {
  const program = run('nowhere');
  await program.waitFor(/listening/);
  expect((await program.kill('SIGTERM')).signal).toBe('SIGTERM');
  expect(program.output).toMatch('worker stopped by SIGTERM');
});

it.each(['http', 'own Ctrl-C handler'])(
  'a second Ctrl-C ends the waiting (%s), and its echo does not',
  async (kind) => {
    const program = run('stop', kind);
    await program.waitFor(/listening/);
    void program.kill('SIGINT');
    await program.waitFor(/hanging/);
    void program.kill('SIGINT');
    await program.waitFor(/a second later/);
    expect(program.output).not.toMatch('database stopped');

    await program.kill('SIGINT');
    expect(program.output).toMatch(/Timed out .* to stop: Worker.*database stopped.*flushed/s);
  },
);

it('a hook that can never return is named, and the components stop before the process ends', async () => {
  const program = run('hook');
  await program.waitFor(/listening/);
  await program.kill('SIGTERM');
  expect(program.output).toMatch(/onModuleDestroy\(\) of Client/);
  expect(program.output).toMatch('database stopped');
});
