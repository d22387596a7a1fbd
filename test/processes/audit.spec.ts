import { expect, it } from '@jest/globals';
import { lastLineOf, signalAt } from '../support/owned-app.js';
import { runCompiled } from '../support/programs.js';

const run = (...args: string[]) =>
  runCompiled('test/programs/audited-app', args, { NEST_LIFECYCLE_AUDIT: '1' });

async function terminate(...args: string[]) {
  const program = await signalAt(run(...args), 'ready', 'SIGTERM');
  const { code, signal } = await program.exited;
  return { end: code ?? signal, output: program.output };
}

it('under runApplication() a finding makes the exit code 1, also one after the shutdown', async () => {
  const [clean, hung, late] = await Promise.all([
    terminate('owned'),
    terminate('owned', 'hang'),
    terminate('owned', 'late'),
  ]);
  expect([clean.end, hung.end, late.end]).toEqual([0, 1, 1]);
  expect(clean.output).toContain('Audit: no problems in 1 call');
  expect(clean.output).not.toContain('other code listens');
  expect(lastLineOf(hung.output)).toContain('Exiting with code 1: the audit has found problems');
  expect(late.output).toMatch(
    /a problem after the shutdown\n {2}Job#run was called after .*\(1 call\).*Job#run .*\(3 calls\).*Exiting/s,
  );
});

it('a loop of main.ts that a hook awaits is no finding', async () => {
  const { end, output } = await terminate('owned', 'loop');
  expect(output).toContain('Audit: no problems in 3 calls');
  expect(end).toBe(0);
});

it('without runApplication() it only logs', async () => {
  const closed = run('hang', 'close');
  const signalled = await terminate('hang', 'nest');
  expect([(await closed.exited).code, signalled.end]).toEqual([0, 'SIGTERM']);
  for (const { output } of [closed, signalled]) {
    expect(output).toContain('Job#hang was still running');
    expect(output).not.toContain('other code listens');
  }
});

it('a rejection that nobody handles still ends the process', async () => {
  const program = run('reject');
  expect((await program.exited).code).toBe(1);
  expect(program.output).toContain('Error: nobody handles this');
});

it("the boot lists the other listeners for the app's signals", async () => {
  const program = run('owned', 'listeners');
  await program.waitFor(/> ready/);
  expect(program.output.match(/^ {2}SIG.*/gm)).toEqual([
    expect.stringMatching(/SIGTERM: added at bootstrap \(.*audited-app\.js:\d+/),
    '  SIGINT: the function flushTraces, added before the audit began',
  ]);
  expect((await program.kill('SIGTERM')).code).toBe(0);
});

it('its memory does not grow with the number of calls', async () => {
  const [, bytes] = await run('heap').waitFor(/heap grew by (-?\d+)\n/);
  // Keeping each of the 42,000 calls would take more than 5 MB.
  expect(Number(bytes)).toBeLessThan(1_000_000);
});
