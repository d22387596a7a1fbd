// SIGTERM under load at each entrance, with plain Nest and with the library. Arguments choose entrances.
import {
  type EntranceResult,
  ENTRANCES,
  GRACE_PERIOD,
  type Losses,
  runEntranceTrial,
  TRANSPORTS,
} from '../test/harness/entrance-trial.js';
import { Brokers } from '../test/harness/services.js';
import { median, printHeading, printMachine, printRow, range } from './report.js';

const RUNS = 3;
const LOSSES: (keyof Losses)[] = ['early', 'unfinished', 'repliesLost', 'dropped', 'repeated'];
const SHUTDOWN_HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];
/** Nest's Kafka transport has no option `gracefulShutdown`. */
const GRACEFUL_TRANSPORTS = Object.keys(TRANSPORTS).filter((name) => name !== 'kafka');

type Trial = (entrance: string) => Promise<EntranceResult>;

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ENTRANCES);
const unknown = names.find((name) => !Object.hasOwn(ENTRANCES, name));
if (unknown !== undefined) {
  throw new Error(`There is no entrance "${unknown}". Use: ${Object.keys(ENTRANCES).join(', ')}.`);
}

const brokers = new Brokers();

/** The app of the trial inherits the environment of this process. */
async function runGracefulTrial(entrance: string, hook: string): Promise<EntranceResult> {
  const { NODE_OPTIONS = '' } = process.env;
  const preload = new URL('graceful-nest.js', import.meta.url);
  process.env.NODE_OPTIONS = `${NODE_OPTIONS} --import=${preload.href}`;
  process.env.DATABASE_CLOSES_IN = hook;
  try {
    return await runEntranceTrial(brokers, entrance, 'plain');
  } finally {
    process.env.NODE_OPTIONS = NODE_OPTIONS;
  }
}

function cellsOf(results: EntranceResult[]): string[] {
  const counts = LOSSES.map((loss) => range(results.map(({ losses }) => losses[loss])));
  const killed = results.filter(({ wasKilled }) => wasKilled).length;
  const seconds = results.map(({ exitTime }) => Math.round(exitTime / 10) / 100);
  return [
    counts.join(' / '),
    killed > 0
      ? `killed after ${GRACE_PERIOD / 1000} s in ${killed} of ${RUNS}`
      : `${median(seconds)} s (${range(seconds)})`,
  ];
}

async function printTable(
  title: string,
  entrances: readonly string[],
  trials: [name: string, trial: Trial][],
): Promise<void> {
  if (entrances.length === 0) return;
  printHeading(title, 'Entrance', ...trials.flatMap(([name]) => [name, 'Exit']));
  for (const entrance of entrances) {
    const results = trials.map((): EntranceResult[] => []);
    for (let run = 0; run < RUNS; run++) {
      for (const [index, [, trial]] of trials.entries()) results[index].push(await trial(entrance));
    }
    printRow(entrance, ...results.flatMap(cellsOf));
  }
}

printMachine();
console.log(`Too early / unfinished / replies lost / dropped / repeated, in ${RUNS} runs each`);
try {
  await printTable('With default options', names, [
    ['Plain Nest', (entrance) => runEntranceTrial(brokers, entrance, 'plain')],
    ['Library', (entrance) => runEntranceTrial(brokers, entrance, 'library')],
  ]);
  await printTable(
    'Plain Nest with gracefulShutdown: true, by the hook that closes the database',
    names.filter((name) => GRACEFUL_TRANSPORTS.includes(name)),
    SHUTDOWN_HOOKS.map((hook) => [hook, (entrance) => runGracefulTrial(entrance, hook)]),
  );
} finally {
  await brokers.stop();
}
