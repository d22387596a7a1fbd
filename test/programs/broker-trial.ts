// Runs every combination of the differential trial. Each argument is a regular expression that
// a case's name has to match, as in: npm run test:brokers -- ^kafka 'pause|load'
import { parseArgs } from 'node:util';
import { Brokers } from '../harness/services.js';
import { ALL_CASES, nameOf } from '../harness/trial/cases.js';
import { judge, showDetails, showVerdict } from '../harness/trial/verdict.js';

const { values, positionals } = parseArgs({
  options: {
    // A run mostly waits, so there can be several for each core.
    concurrency: { type: 'string', default: '12' },
    /** Runs plain Nest also where the library has lost nothing. */
    compare: { type: 'boolean' },
  },
  allowPositionals: true,
});
const cases = ALL_CASES.filter((each) =>
  positionals.every((pattern) => new RegExp(pattern).test(nameOf(each))),
);
const concurrency = Number(values.concurrency);
if (cases.length === 0) {
  throw new Error(`No case matches. A name is like "${nameOf(ALL_CASES[0])}".`);
}
if (!(concurrency >= 1)) throw new Error('--concurrency must be a number from 1 up.');

const brokers = new Brokers();
const queue = cases.values();
let failed = 0;
// The brokers are in process groups of their own, which a Ctrl-C does not reach.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => void brokers.stop().then(() => process.exit(1)));
}

async function work() {
  for (const trial of queue) {
    try {
      const verdict = await judge(brokers, trial, values.compare);
      console.log(showVerdict(verdict));
      if (verdict.problems.length === 0) continue;
      console.log(showDetails(verdict).replace(/^/gm, '    '));
    } catch (error) {
      console.log(`FAIL ${nameOf(trial)}`, error);
    }
    failed++;
  }
}

await Promise.all(Array.from({ length: concurrency }, work)).finally(() => brokers.stop());
console.log(`${cases.length - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
