import { Program } from '../test/harness/program.js';
import { interleave, median, pick, printHeading, printRow, range, verdict } from './report.js';
import { PLATFORMS } from './web-app.js';

const REQUESTS_PER_ROUND = 2000;

type Bytes = Record<'GET' | 'POST', number>;

function probe(platform: string, setup: string): () => Promise<Bytes> {
  return async () => {
    const args = [platform, setup, String(REQUESTS_PER_ROUND)];
    const [json] = await Program.compiled('bench/allocation-probe', args).waitFor(/^\{.*\}$/m);
    return JSON.parse(json) as Bytes;
  };
}

export async function measureAllocations(): Promise<void> {
  printHeading('Heap bytes for one request', 'Case', 'Plain Nest', 'Added (range)', 'Target');
  for (const platform of PLATFORMS) {
    const results = await interleave(
      { pairs: 5, warmUps: 0 },
      probe(platform, 'plain'),
      probe(platform, 'library'),
    );
    for (const method of ['GET', 'POST'] as const) {
      const { base, subject } = pick(results, method);
      const added = subject.map((bytes, pair) => bytes - base[pair]);
      printRow(
        `${platform}, ${method}`,
        String(median(base)),
        `${median(added)} (${range(added)})`,
        verdict(median(added), { atMost: 100 }),
      );
    }
  }
}
