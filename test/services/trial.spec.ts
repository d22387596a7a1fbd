// A seeded sample of the differential trial. "npm run test:brokers" runs all of it.
import { afterAll, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { Brokers } from '../harness/services.js';
import { ALL_CASES, type Case, nameOf, VARIANTS } from '../harness/trial/cases.js';
import { run } from '../harness/trial/run.js';
import { judge, showDetails, showVerdict } from '../harness/trial/verdict.js';

const SEED = Number(process.env.TRIAL_SEED ?? 1);
const TIMEOUT = 300_000;

/** The library once did worse than plain Nest in these, or lost work without a word. */
const ALWAYS = [
  'kafka-new-group slow-boot normal',
  'kafka-manual-commit load normal',
  'kafka joining normal',
  'mqtt5-no-expiry load normal',
  'mqtt-session-qos0 load normal',
  'mqtt-session-qos1 slow-boot normal',
  'jetstream failed-boot normal',
  'jetstream-manual-ack load normal',
  'bullmq-concurrent pause normal',
  'sqs-batch load normal',
];

const brokers = new Brokers();
afterAll(() => brokers.stop());

const named = (name: string) => ALL_CASES.find((each) => nameOf(each) === name)!;
const pinned = ALWAYS.map(named);
/** One moment and link for each other set of options. */
const drawn = Object.keys(VARIANTS)
  .filter((variant) => !pinned.some((each) => each.variant === variant))
  .map((variant, index) => {
    const cases = ALL_CASES.filter((each) => each.variant === variant);
    const [place] = fc.sample(fc.noBias(fc.nat(cases.length - 1)), { seed: SEED * 1000 + index });
    return cases[place];
  });

describe(`with the seed ${SEED}`, () => {
  it.concurrent.each([...pinned, ...drawn].map((trial): [string, Case] => [nameOf(trial), trial]))(
    '%s is no worse than plain Nest, and loses nothing silently',
    async (_, trial) => {
      const verdict = await judge(brokers, trial);
      const report = `${showVerdict(verdict)}\n${showDetails(verdict)}`;
      expect(verdict.problems.length > 0 ? report : 'ok').toBe('ok');
    },
    TIMEOUT,
  );

  it.concurrent(
    "the sender's record does see the losses and duplicates of plain Nest",
    async () => {
      const [forgetful, keeping] = await Promise.all(
        ['redis signal-in-boot normal', 'rabbitmq-ack load down'].map((name) =>
          run(brokers, named(name), 'plain'),
        ),
      );
      expect([forgetful.lost.length, keeping.duplicated.length]).toEqual([10, 10]);
    },
    TIMEOUT,
  );
});
