import autocannon from 'autocannon';
import { Program } from '../test/harness/program.js';
import { interleave, pick, printRatio, printRatioHeading } from './report.js';
import { PLATFORMS } from './web-app.js';

/** The compiler does not treat any two processes alike, so no one pair of them decides. */
const PROCESS_PAIRS = 16;

type Rates = Record<'perSecond' | 'perCpuSecond', number>;

async function fire(server: Program): Promise<Rates> {
  const url = `http://127.0.0.1:${await server.port()}`;
  const cpuSeconds = async (): Promise<number> => Number(await (await fetch(`${url}/cpu`)).text());
  const before = await cpuSeconds();
  const result = await autocannon({ url, connections: 50, duration: 1 });
  if (result.errors + result.non2xx > 0) throw new Error(`Requests to ${url} failed.`);
  const seconds = (result.finish.getTime() - result.start.getTime()) / 1000;
  return {
    perSecond: result['2xx'] / seconds,
    perCpuSecond: result['2xx'] / ((await cpuSeconds()) - before),
  };
}

export async function measureThroughput(): Promise<void> {
  printRatioHeading('Request throughput', 'drainHttp: false', 'drainHttp: true');
  for (const platform of PLATFORMS) {
    const results = { base: [] as Rates[], subject: [] as Rates[] };
    for (let round = 0; round < PROCESS_PAIRS; round++) {
      const servers = ['false', 'true'].map((drain) =>
        Program.compiled('bench/web-server', [platform, drain]),
      );
      try {
        const { base, subject } = await interleave(
          { pairs: 4, warmUps: 2 },
          () => fire(servers[0]),
          () => fire(servers[1]),
        );
        results.base.push(...base);
        results.subject.push(...subject);
      } finally {
        await Promise.all(servers.map((server) => server.kill('SIGKILL')));
      }
    }
    printRatio(`${platform}, per second`, pick(results, 'perSecond'), 'requests', {
      atLeast: 0.98,
    });
    printRatio(`${platform}, per second of server CPU`, pick(results, 'perCpuSecond'), 'requests', {
      atLeast: 0.98,
    });
  }
}
