import { Program } from '../harness/program.js';
import { onCleanup } from './cleanup.js';

export function killAfterTest(program: Program) {
  onCleanup(() => program.killGroup('SIGKILL'));
  return program;
}

export const runCompiled = (...args: Parameters<typeof Program.compiled>) =>
  killAfterTest(Program.compiled(...args));

export const runSample = (env: NodeJS.ProcessEnv = {}) =>
  killAfterTest(new Program(process.execPath, ['sample/dist/main.js'], { PORT: '0', ...env }));

export const fetchLocal = (port: number, path: string, body?: unknown) =>
  fetch(`http://127.0.0.1:${port}${path}`, {
    headers: { connection: 'close', 'content-type': 'application/json' },
    ...(body !== undefined && { method: 'POST', body: JSON.stringify(body) }),
  });

/** What the recipes' stand-in for a database has printed. */
export const databaseLog = ({ stdout }: Program) =>
  [...stdout.matchAll(/^database: (.*)$/gm)].map(([, line]) => line);
