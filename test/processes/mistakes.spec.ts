import { expect, it } from '@jest/globals';
import { runCompiled } from '../support/programs.js';

const run = (habit: string, env = {}) => runCompiled('test/programs/careless-app', [habit], env);

it('with bufferLogs, a boot that hangs still says for whom', async () => {
  await expect(
    run('hangs').waitFor(/Still waiting after 5 s for phase 0 \(DEFAULT\) to start: Worker/),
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
