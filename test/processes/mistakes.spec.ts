import { expect, it } from '@jest/globals';
import { runCompiled } from '../support/programs.js';

const OUTSIDE_TESTS = { NODE_ENV: undefined, JEST_WORKER_ID: undefined };
const run = (habit: string, env = {}) =>
  runCompiled('test/programs/careless-app', [habit], { ...OUTSIDE_TESTS, ...env });

it('a forgotten enableShutdownHooks() gets one warning, and no correct app does', async () => {
  const programs = [
    run('forgets'),
    run('enables late'),
    run('own listener'),
    run('standalone'),
    run('forgets', { NODE_ENV: 'test' }),
  ];
  await Promise.all(programs.map((program) => program.waitFor(/served/)));
  expect(
    programs.map(
      ({ output }) => output.match(/WARN.*Call app\.enableShutdownHooks\(\)/g)?.length ?? 0,
    ),
  ).toEqual([1, 0, 0, 0, 0]);
});

it('with bufferLogs, a boot that hangs still says for whom', async () => {
  await expect(
    run('hangs').waitFor(/Still waiting after 5 s for phase 0 to start: Worker/),
  ).resolves.toBeTruthy();
});

it("with bufferLogs, a shutdown's last error is not lost", async () => {
  const program = run('fails to stop');
  await program.waitFor(/served/);
  await program.kill('SIGTERM');
  expect(program.output).toMatch('the last error');
});

it('nor is it with a logger that writes a moment later, as pino does', async () => {
  const program = run('fails to stop', { SLOW_LOGGER: '1' });
  await program.waitFor(/served/);
  await program.kill('SIGTERM');
  expect(program.output).toMatch(/written late: .*the last error/);
});
