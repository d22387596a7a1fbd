import { Program } from '../test/harness/program.js';
import { interleave, median, pick, printHeading, printRow, range, verdict } from './report.js';
import type { Setup } from './setups.js';
import { PLATFORMS } from './web-app.js';

/**
 * The optimising compiler removes some allocations, and other ones in each process. Without it, a
 * count is almost exact.
 */
const MODES = [
  { name: 'interpreted', flags: ['--no-opt', '--no-maglev'], requestsPerRound: 300 },
  { name: 'optimised', flags: [], requestsPerRound: 1500 },
];

const BASES = [
  { setup: 'off', title: 'tracking off', target: { atMost: 100 } },
  { setup: 'plain', title: 'plain Nest', target: undefined },
] as const;

type Bytes = Record<'GET' | 'POST', number>;

function probe(flags: string[], args: string[]): () => Promise<Bytes> {
  return async () => {
    const path = '.tmp/build/bench/allocation-probe.js';
    const [json] = await new Program(process.execPath, [...flags, path, ...args]).waitFor(
      /^\{.*\}$/m,
    );
    return JSON.parse(json) as Bytes;
  };
}

export async function measureAllocations(): Promise<void> {
  printHeading('Heap bytes for one request', 'Case', 'Base', 'Added (range)', 'Target');
  for (const { name, flags, requestsPerRound } of MODES) {
    for (const platform of PLATFORMS) {
      const probeOf = (setup: Setup): (() => Promise<Bytes>) =>
        probe(flags, [platform, setup, String(requestsPerRound)]);
      for (const { setup, title, target } of BASES) {
        const results = await interleave(
          { pairs: 5, warmUps: 0 },
          probeOf(setup),
          probeOf('library'),
        );
        for (const method of ['GET', 'POST'] as const) {
          const { base, subject } = pick(results, method);
          const added = subject.map((bytes, pair) => bytes - base[pair]);
          printRow(
            `${platform}, ${method}, ${name}, against ${title}`,
            String(median(base)),
            `${median(added)} (${range(added)})`,
            verdict(median(added), target),
          );
        }
      }
    }
  }
}
