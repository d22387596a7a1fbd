// SIGTERM under load, in each set-up. An argument keeps only the rows of that set-up.
import {
  GRACE_PERIOD,
  runStreamTrial,
  runTrial,
  type StreamResult,
  type Trial,
  type TrialResult,
} from '../test/harness/shutdown-trial.js';
import { median, printHeading, printMachine, printRow, range } from './report.js';

const RUNS = 5;

const ROWS: [string, Trial][] = [
  ['plain Nest, Express', { platform: 'express', setup: 'plain' }],
  [
    'plain Nest, Express, database closed in `onModuleDestroy`',
    { platform: 'express', setup: 'plain-destroy' },
  ],
  ['plain Nest, Fastify', { platform: 'fastify', setup: 'plain' }],
  ['`forceCloseConnections`, Express', { platform: 'express', setup: 'force-close' }],
  ['nestjs-graceful-shutdown, Express', { platform: 'express', setup: 'graceful-shutdown' }],
  ['this library, Express', { platform: 'express', setup: 'library' }],
  ['this library, Fastify', { platform: 'fastify', setup: 'library' }],
];

function exit(results: (TrialResult | StreamResult)[]): string {
  const killed = results.filter(({ wasKilled }) => wasKilled).length;
  if (killed > 0) return `killed after ${GRACE_PERIOD / 1000} s in ${killed} of ${results.length}`;
  const seconds = results.map(({ exitTime }) => Math.round(exitTime / 10) / 100);
  return `${median(seconds)} s (${range(seconds)})`;
}

const rows = ROWS.filter(([, { setup }]) => setup === (process.argv[2] ?? setup));

printMachine();
printHeading(
  `50 busy keep-alive clients, ${RUNS} runs a row`,
  'Set-up',
  'SSE client',
  'Failed requests',
  'Lost jobs',
  'Exit',
);
for (const [name, trial] of rows) {
  for (const withEventStream of [false, true]) {
    const results: TrialResult[] = [];
    for (let run = 0; run < RUNS; run++) {
      results.push(await runTrial({ ...trial, withEventStream }));
    }
    const counts = [
      results.map(({ failures }) => failures.length),
      results.map(({ lostJobs }) => lostJobs),
    ];
    printRow(name, withEventStream ? 'yes' : 'no', ...counts.map(range), exit(results));
  }
}

printHeading(
  `50 streamed answers to a POST, ${RUNS} runs a row`,
  'Set-up',
  'Cut',
  'Exit after the last answer',
);
for (const [name, trial] of rows.filter(([, { setup }]) => setup !== 'plain-destroy')) {
  const results: StreamResult[] = [];
  for (let run = 0; run < RUNS; run++) results.push(await runStreamTrial(trial));
  printRow(name, range(results.map(({ cut }) => cut)), exit(results));
}
