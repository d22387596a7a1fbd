// SIGTERM under load at each entrance, with plain Nest and with the library. Arguments choose entrances.
import {
  type EntranceResult,
  ENTRANCES,
  GRACE_PERIOD,
  type Losses,
  runEntranceTrial,
} from '../test/harness/entrance-trial.js';
import { Brokers } from '../test/harness/services.js';
import { median, printHeading, printMachine, printRow } from './report.js';

const RUNS = 3;
const LOSSES: (keyof Losses)[] = ['early', 'unfinished', 'repliesLost', 'dropped', 'repeated'];

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ENTRANCES);
const unknown = names.find((name) => !Object.hasOwn(ENTRANCES, name));
if (unknown !== undefined) {
  throw new Error(`There is no entrance "${unknown}". Use: ${Object.keys(ENTRANCES).join(', ')}.`);
}

function cellsOf(results: EntranceResult[]): string[] {
  const worst = LOSSES.map((loss) => Math.max(...results.map(({ losses }) => losses[loss])));
  const killed = results.filter(({ wasKilled }) => wasKilled).length;
  const seconds = median(results.map(({ exitTime }) => exitTime / 1000)).toFixed(2);
  return [
    worst.join(' / '),
    killed > 0 ? `killed after ${GRACE_PERIOD / 1000} s in ${killed} of ${RUNS}` : `${seconds} s`,
  ];
}

printMachine();
printHeading(
  `Too early / unfinished / replies lost / dropped / repeated: the worst of ${RUNS} runs. Exit: the median`,
  'Entrance',
  'Plain Nest',
  'Exit',
  'Library',
  'Exit',
);
const brokers = new Brokers();
try {
  for (const entrance of names) {
    const results = { plain: [] as EntranceResult[], library: [] as EntranceResult[] };
    for (let run = 0; run < RUNS; run++) {
      for (const setup of ['plain', 'library'] as const) {
        results[setup].push(await runEntranceTrial(brokers, entrance, setup));
      }
    }
    printRow(entrance, ...cellsOf(results.plain), ...cellsOf(results.library));
  }
} finally {
  await brokers.stop();
}
