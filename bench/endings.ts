import { freePorts } from '../test/harness/ports.js';
import { Program } from '../test/harness/program.js';
import { redisArguments } from '../test/harness/services.js';
import { printHeading, printTimes, timed } from './report.js';

const RUNS = 5;
/** The `shutdownTimeout` of the app on a frozen broker. */
const DEADLINE = 1000;

async function exitTime(app: Program, code: number): Promise<number> {
  const time = await timed(() => app.kill('SIGTERM'));
  if ((await app.exited).code !== code) throw new Error(`Expected code ${code}:\n${app.output}`);
  return time;
}

/** The app's one stop takes 10 ms, which is included. */
async function idleExit(kind: string): Promise<number> {
  const app = Program.compiled('test/programs/owned-app', [kind]);
  await app.waitFor(/^ready/m);
  return exitTime(app, 0);
}

async function frozenExit(entrance: string): Promise<number> {
  const [port] = await freePorts(1);
  const redis = new Program('redis-server', redisArguments(port));
  try {
    await redis.waitFor(/Ready to accept/);
    const app = Program.compiled('test/programs/frozen-broker', [entrance, `${port}`, 'owned']);
    await app.waitFor(/^ready/m);
    void redis.kill('SIGSTOP');
    return (await exitTime(app, 1)) - DEADLINE;
  } finally {
    await redis.kill('SIGKILL');
  }
}

async function repeat(measure: () => Promise<number>): Promise<number[]> {
  const results: number[] = [];
  while (results.length < RUNS) results.push(await measure());
  return results;
}

export async function measureEndings(): Promise<void> {
  printHeading(
    'From SIGTERM to the exit, with nothing in flight',
    'App',
    'Median (range)',
    'Target',
  );
  for (const kind of ['express', 'fastify', 'microservice', 'hybrid', 'context']) {
    printTimes(kind, await repeat(() => idleExit(kind)), 100);
  }
  printHeading(
    'From the deadline to the exit, with Redis frozen',
    'App',
    'Median (range)',
    'Target',
  );
  for (const entrance of ['redis', 'bullmq']) {
    printTimes(entrance, await repeat(() => frozenExit(entrance)), 1000);
  }
}
