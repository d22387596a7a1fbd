import autocannon from 'autocannon';
import { Program } from '../test/harness/program.js';
import { onOneCore } from './one-core.js';
import { pick, printRatio, printRatioHeading } from './report.js';
import { PLATFORMS } from './web-app.js';

/** The compiler does not treat any two processes alike, so no one pair of them decides. */
const PROCESS_PAIRS = 20;
const WARM_UP_SECONDS = 6;
const SECONDS = 5;

type Rates = Record<'perSecond' | 'perCpuSecond', number>;

async function fire(server: Program, duration: number): Promise<Rates> {
  const url = `http://127.0.0.1:${await server.port()}`;
  const cpuSeconds = async (): Promise<number> => Number(await (await fetch(`${url}/cpu`)).text());
  const before = await cpuSeconds();
  const result = await autocannon({ url, connections: 50, duration });
  if (result.errors + result.non2xx > 0) throw new Error(`Requests to ${url} failed.`);
  const seconds = (result.finish.getTime() - result.start.getTime()) / 1000;
  return {
    perSecond: result['2xx'] / seconds,
    perCpuSecond: result['2xx'] / ((await cpuSeconds()) - before),
  };
}

/** Loads one server for each setting of `drainHttp`, all at the same time. */
async function race(platform: string, settings: readonly boolean[]): Promise<Rates[]> {
  const servers = settings.map((drainHttp) =>
    Program.compiled('bench/web-server', [platform, String(drainHttp)]),
  );
  const fireAll = (seconds: number): Promise<Rates[]> =>
    Promise.all(servers.map((server) => fire(server, seconds)));
  try {
    await Promise.all(servers.map((server) => server.port()));
    const pids = servers.map(({ pid }) => pid);
    return await onOneCore(pids, () => fireAll(WARM_UP_SECONDS).then(() => fireAll(SECONDS)));
  } finally {
    await Promise.all(servers.map((server) => server.kill('SIGKILL')));
  }
}

export async function measureThroughput(): Promise<void> {
  printRatioHeading('Request throughput', 'drainHttp: false', 'drainHttp: true');
  for (const platform of PLATFORMS) {
    const results = { base: [] as Rates[], subject: [] as Rates[] };
    for (let pair = 0; pair < PROCESS_PAIRS; pair++) {
      const settings = pair % 2 === 0 ? [false, true] : [true, false];
      const rates = await race(platform, settings);
      results.base.push(rates[settings.indexOf(false)]);
      results.subject.push(rates[settings.indexOf(true)]);
    }
    printRatio(`${platform}, per second`, pick(results, 'perSecond'), 'requests', {
      atLeast: 0.98,
    });
    printRatio(`${platform}, per second of server CPU`, pick(results, 'perCpuSecond'), 'requests', {
      atLeast: 0.98,
    });
  }
}
