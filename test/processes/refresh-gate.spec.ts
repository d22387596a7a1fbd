import { execFileSync } from 'node:child_process';
import { describe, expect, it } from '@jest/globals';
import { fetchLocal, runCompiled } from '../support/programs.js';
import { sleep } from '../support/time.js';

const run = (options: object, env?: NodeJS.ProcessEnv) =>
  runCompiled('test/programs/small-server', [JSON.stringify(options)], env);

describe('a dry run', () => {
  it.each([
    ['the option', { exit: 'onRefresh' }, {}],
    [
      'the variable',
      {},
      { NEST_LIFECYCLE_EXIT: ' ONREFRESH ', NEST_LIFECYCLE_CHECKPOINT: 'onRefresh' },
    ],
  ])('by %s prints the whole plan, starts nothing and exits with 0', async (_, options, env) => {
    const program = run(options, { ...env, COMPONENTS: '5000' });
    expect(await program.exited).toEqual({ code: 0, signal: null });
    expect(program.stdout).toMatch(
      /initialised\n.*Start\n {2}onModuleInit\(\)\n {4}Worker \(AppModule\)\n {2}phase 0\n.*Stop\n {2}phase 1\n {4}Worker \(AppModule\)\n.*number 4999\n$/s,
    );
    expect(program.stdout).not.toMatch(/^started|Listening/m);
  });

  it('of a wrong set-up exits with 1 and says why', async () => {
    const program = run({ exit: 'onRefresh', preStopDelay: 'soon' });
    expect(await program.exited).toEqual({ code: 1, signal: null });
    expect(program.output).toMatch('preStopDelay must be a duration');
  });
});

describe('a checkpoint', () => {
  const isSuspended = (pid: number) =>
    execFileSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).includes('T');

  it.each([
    ['the option', { checkpoint: 'onRefresh' }, {}],
    ['the variable', {}, { NEST_LIFECYCLE_CHECKPOINT: 'onRefresh' }],
  ])('by %s suspends the built app, which serves after SIGCONT', async (_, options, env) => {
    const program = run(options, env);
    await program.waitFor(new RegExp(`kill -CONT ${program.pid}`));
    while (!isSuspended(program.pid)) await sleep(10);
    expect(program.stdout).toMatch('initialised');
    expect(program.stdout).not.toMatch(/^started|Listening/m);

    void program.kill('SIGCONT');
    expect(await (await fetchLocal(await program.port(), '/')).text()).toBe('served');
    expect(program.stdout).toMatch(/^started/m);
  });

  it('fails clearly in a worker thread', async () => {
    const program = runCompiled('test/programs/in-worker', ['{"checkpoint":"onRefresh"}']);
    expect((await program.exited).code).toBe(1);
    expect(program.output).toMatch(/cannot suspend itself.*worker thread.*CHECKPOINT_UNSUPPORTED/s);
  });

  it.each([
    [{ pid: 1 }, 'PID 1'],
    [{ platform: 'win32' }, 'Windows'],
  ])('fails clearly where the process is %j', async (pretence, reason) => {
    const program = run({ checkpoint: 'onRefresh' }, { PRETEND: JSON.stringify(pretence) });
    expect((await program.exited).code).toBe(1);
    expect(program.output).toMatch(
      new RegExp(`cannot suspend itself.*${reason}.*CHECKPOINT_UNSUPPORTED`, 's'),
    );
  });
});
