import { Program } from '../harness/program.js';
import { killAfterTest, runCompiled } from './programs.js';

export const runOwned = (args: string[], env?: NodeJS.ProcessEnv) =>
  runCompiled('test/programs/owned-app', args, env);

/** With one pipe for both streams, so that the order of all lines is known. */
export const runMerged = (args: string[], env?: NodeJS.ProcessEnv) =>
  killAfterTest(
    new Program(
      'sh',
      [
        '-c',
        'exec "$@" 2>&1',
        'sh',
        process.execPath,
        '.tmp/build/test/programs/owned-app.js',
        ...args,
      ],
      env,
    ),
  );

/** Sends the signal once the app has printed the word. */
export async function signalAt(program: Program, word: string, signal: NodeJS.Signals) {
  await program.waitFor(new RegExp(`^(> )?${word}$`, 'm'));
  void program.kill(signal);
  return program;
}

/** How the process ended, and what its components and hooks were called with. */
export async function endOf(started: Program | Promise<Program>) {
  const program = await started;
  const { code, signal } = await program.exited;
  const calls = program.output.match(/(?<=^> )(start Db|stop|destroy|last).*/gm)?.join(', ');
  return { end: code ?? signal, calls, output: program.output };
}

export const calledFor = (signal = '') =>
  `start Db, destroy, ${`stop Db ${signal}`.trim()}, ${`last ${signal}`.trim()}`;
export const lastLineOf = (output: string) => output.trim().split('\n').at(-1);
