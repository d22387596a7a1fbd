// What the audit costs on the sample: the same build, with and without NEST_LIFECYCLE_AUDIT.
import { readFileSync } from 'node:fs';
import autocannon from 'autocannon';
import { Program } from '../test/harness/program.js';
import { onOneCore } from './one-core.js';
import { pick, printMachine, printRatio, printRatioHeading } from './report.js';

const PAIRS = 7;
const WARM_UP_SECONDS = 4;
const SECONDS = 4;

type Figures = Record<'boot' | 'health' | 'orders', number>;

const HEALTH = { path: '/health' };
const ORDERS = {
  path: '/orders',
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ sku: 'coffee', quantity: 1 }),
} as const;

async function countAnswers(
  sample: Program,
  request: autocannon.Request,
  duration: number,
): Promise<number> {
  const url = `http://127.0.0.1:${await sample.port()}`;
  const result = await autocannon({ url, requests: [request], connections: 10, duration });
  if (result.errors + result.non2xx > 0) throw new Error(`Requests to ${url} failed.`);
  return result['2xx'];
}

/** User and system time, which Linux counts in steps of 10 ms. Unlike the clock, it leaves other processes out. */
function cpuMilliseconds({ pid }: Program): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return 10 * (Number(fields[11]) + Number(fields[12]));
}

async function requestsPerCpuSecond(sample: Program, request: autocannon.Request): Promise<number> {
  await countAnswers(sample, request, WARM_UP_SECONDS);
  const before = cpuMilliseconds(sample);
  const answers = await countAnswers(sample, request, SECONDS);
  return (answers * 1000) / (cpuMilliseconds(sample) - before);
}

/** Runs one sample for each setting, all at the same time. */
async function race(settings: readonly boolean[]): Promise<Figures[]> {
  const samples = settings.map(
    (isAudited) =>
      new Program(process.execPath, ['sample/dist/main.js'], {
        PORT: '0',
        NEST_LIFECYCLE_AUDIT: String(isAudited),
      }),
  );
  const inAll = (measure: (sample: Program) => Promise<number>): Promise<number[]> =>
    Promise.all(samples.map(measure));
  try {
    const boot = await inAll((sample) => sample.port().then(() => cpuMilliseconds(sample)));
    const pids = samples.map(({ pid }) => pid);
    const [health, orders] = await onOneCore(pids, async () => [
      await inAll((sample) => requestsPerCpuSecond(sample, HEALTH)),
      await inAll((sample) => requestsPerCpuSecond(sample, ORDERS)),
    ]);
    return samples.map((_, at) => ({ boot: boot[at], health: health[at], orders: orders[at] }));
  } finally {
    await Promise.all(samples.map((sample) => sample.kill('SIGKILL')));
  }
}

printMachine();
const results = { base: [] as Figures[], subject: [] as Figures[] };
for (let pair = 0; pair < PAIRS; pair++) {
  const settings = pair % 2 === 0 ? [false, true] : [true, false];
  const figures = await race(settings);
  results.base.push(figures[settings.indexOf(false)]);
  results.subject.push(figures[settings.indexOf(true)]);
}
printRatioHeading('The audit, on the sample', 'Off', 'On');
printRatio('CPU time until the port is open', pick(results, 'boot'), 'ms');
printRatio('GET /health, per second of server CPU', pick(results, 'health'), 'requests');
printRatio('POST /orders, per second of server CPU', pick(results, 'orders'), 'requests');
