import { Program } from '../test/harness/program.js';
import { interleave, type Pairs, printRatio, printRatioHeading, timed } from './report.js';
import { connectTcp } from './tcp-app.js';

/** The compiler does not treat any two processes alike, so no one pair of them decides. */
const PROCESS_PAIRS = 16;
const MESSAGES = 5000;

async function rateOf(server: Program): Promise<number> {
  const client = await connectTcp(await server.port());
  return MESSAGES / ((await timed(() => client.ask(MESSAGES)).finally(client.close)) / 1000);
}

export async function measureMessages(): Promise<void> {
  printRatioHeading('Message throughput', 'Plain Nest', 'Library');
  const results: Pairs = { base: [], subject: [] };
  for (let round = 0; round < PROCESS_PAIRS; round++) {
    const servers = ['plain', 'library'].map((setup) =>
      Program.compiled('bench/tcp-server', [setup]),
    );
    try {
      const { base, subject } = await interleave(
        { pairs: 16, warmUps: 4 },
        () => rateOf(servers[0]),
        () => rateOf(servers[1]),
      );
      results.base.push(...base);
      results.subject.push(...subject);
    } finally {
      await Promise.all(servers.map((server) => server.kill('SIGKILL')));
    }
  }
  printRatio('TCP with an empty handler, per second', results, 'messages', { atLeast: 0.98 });
}
