// These are about the process, not about Nest. So they are in this folder, which runs on one version of Nest.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, it } from '@jest/globals';
import { onCleanup } from '../support/cleanup.js';
import { runCompiled } from '../support/programs.js';

async function endOf(...args: string[]) {
  const program = runCompiled('test/programs/rare-endings', args);
  const { code, signal } = await program.exited;
  const notes = program.stdout.match(/(?<=^> ).*/gm) ?? [];
  return { end: code ?? signal, notes, output: program.output };
}

const endsOf = (...scenarios: string[]) => Promise.all(scenarios.map((each) => endOf(each)));
const saying = (pattern: RegExp) => expect.stringMatching(pattern);

it('a second call is an error, and the first goes on', async () => {
  expect(await endOf('a second call')).toMatchObject({
    end: 0,
    notes: [saying(/it was called before.*one bootstrap/), 'closed'],
  });
});

it('beforeExit is called also when a running app calls process.exit()', async () => {
  expect(await endOf('process.exit() in a running app')).toMatchObject({
    end: 4,
    notes: ['beforeExit 4'],
  });
});

it('a signal that is given by its number is an error', async () => {
  expect(await Promise.all(['15', '[15]'].map((json) => endOf('wrong signals', json)))).toEqual([
    { end: 1, notes: [], output: saying(/signals must be a list/) },
    { end: 1, notes: [], output: saying(/each of signals must be a signal/) },
  ]);
});

it('the log names an onError that hangs, and a pipe that keeps the process alive', async () => {
  expect(await endsOf('an onError that hangs', 'an open pipe')).toMatchObject([
    { end: 1, output: saying(/Not waiting any longer for onError/) },
    { end: 0, output: saying(/kept alive by a pipe/) },
  ]);
});

it('a close() that throws makes the code 1, and goes to onError unless the app has called it', async () => {
  const output = saying(/Exiting with code 1: close\(\) threw: .*the adapter broke/);
  expect(await endsOf('a close that throws', "a close that throws, and is the app's own")).toEqual([
    { end: 1, notes: ['hook: the adapter broke'], output },
    { end: 1, notes: ['caught: the adapter broke'], output },
  ]);
});

it('a signal changes no earlier ending, and lets no further app boot', async () => {
  expect(
    await endsOf(
      'signals after shutdown()',
      'a signal while a second app is built',
      'a signal in a hot reload',
    ),
  ).toMatchObject([
    { end: 5, notes: ['closed'] },
    { end: 'SIGTERM', notes: ['closed'] },
    { end: 'SIGTERM', notes: ['closed'] },
  ]);
});

it('a failed boot is no failed command, although a context has come first', async () => {
  const failedBoot = { end: 1, output: saying(/Exiting with code 1: The boot has failed/) };
  expect(
    await endsOf('a failed boot after a context', 'a failed scan after a context'),
  ).toMatchObject([failedBoot, failedBoot]);
});

it("a command's error after a signal is reported, unless it is the abort itself", async () => {
  expect(
    await endsOf('a command that fails after a signal', 'a command that a signal aborts'),
  ).toEqual([
    {
      end: 'SIGTERM',
      notes: ['bootstrap: a bad row', 'closed'],
      output: saying(/Ending by SIGTERM: The command has failed: .*a bad row/),
    },
    { end: 'SIGTERM', notes: ['closed'], output: expect.not.stringContaining('ERROR') },
  ]);
});

it("PM2's message ends a running app with 0, and a boot by PM2's signal", async () => {
  async function shutDownByMessage(scenario: string) {
    const child = fork('.tmp/build/test/programs/rare-endings.js', [scenario], {
      env: { ...process.env, pm_id: '0' },
      execArgv: [],
      stdio: 'ignore',
    });
    onCleanup(() => child.kill('SIGKILL'));
    const [message] = await once(child, 'message');
    child.send('another message');
    child.send('shutdown');
    const [code, signal] = await once(child, 'exit');
    return [message, code ?? signal];
  }
  expect(
    await Promise.all(['PM2 with a running app', 'PM2 in the boot'].map(shutDownByMessage)),
  ).toEqual([
    ['ready', 0],
    ['booting', 'SIGINT'],
  ]);
});

it('without runApplication(), shutdown() closes once, logs a failure, and ends a boot', async () => {
  const { output, ...ending } = await endOf('shutdown() without runApplication()');
  expect(ending).toEqual({ end: 6, notes: ['closed'] });
  expect(output.match(/The app failed to close: .*the adapter broke/g)).toHaveLength(1);
});
