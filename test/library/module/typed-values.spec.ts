import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { resolveSettings } from '../../../lib/app/settings.js';
import { boot, expectError } from '../../support/apps.js';
import { Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { settle } from '../../support/time.js';

const parse = (preStopDelay: string) => resolveSettings({ preStopDelay }).preStopDelay ?? 0;

describe('a duration', () => {
  it.each([
    ['10 sec', 10_000],
    ['10 Seconds', 10_000],
    ['1min', 60_000],
    ['2 mins', 120_000],
    ['1h', 3_600_000],
    ['1m30s', 90_000],
    ['1m500ms', 60_500],
    ['1 minute, and 30 seconds', 90_000],
    ['250 millis', 250],
    ['PT10S', 10_000],
    ['pt1m0,5s', 60_500],
    ['P1DT1H', 90_000_000],
    ['"10s"', 10_000],
    ["' 10s '\r", 10_000],
    ['""', 0],
  ])('%j is %i ms', (text, expected) => {
    expect(parse(text)).toBe(expected);
  });

  it.each([
    ['1,500s', 'decimals or thousands'],
    ['1:30', 'hours and minutes, or minutes and seconds'],
    ['P1M', 'months or minutes'],
    ['1m30', 'give it a unit'],
    ['1s1m', ''],
    ['1m1m', ''],
    ['1m,', ''],
    ['P', ''],
    ['PT', ''],
    ['P1DT', ''],
    ['"10s', ''],
    [`${'1'.repeat(5_000_000)}x`, 'too long'],
  ])('is refused with the reason (%#)', async (text, reason) => {
    const error = await expectError(
      () => parse(text),
      'INVALID_OPTION',
      'preStopDelay must be a duration',
      reason,
    );
    expect(error.message.length).toBeLessThan(500);
  });

  it('is the sum of its parts, however they are written', () => {
    const units = [
      [3_600_000, 'h', 'hr', 'hour', 'hours'],
      [60_000, 'm', 'min', 'mins', 'minute', 'minutes'],
      [1000, 's', 'sec', 'secs', 'second', 'seconds'],
      [1, 'ms', 'msec', 'millisecond', 'milliseconds'],
    ] as const;
    const gap = fc.constantFrom('', ' ');
    const parts = fc
      .tuple(
        ...units.map(([size, ...words]) =>
          fc.option(
            fc.record({
              size: fc.constant(size),
              amount: fc.nat(999),
              word: fc.constantFrom<string>(...words),
              gap,
            }),
          ),
        ),
      )
      .map((all) => all.filter((part) => part !== null))
      .filter((all) => all.length > 0);
    const property = fc.property(
      parts,
      gap,
      fc.constantFrom('', '"', "'"),
      fc.boolean(),
      (all, between, quote, shouts) => {
        const text =
          quote + all.map(({ amount, gap, word }) => amount + gap + word).join(between) + quote;
        const sum = all.reduce((total, { amount, size }) => total + amount * size, 0);
        expect([parse(shouts ? text.toUpperCase() : text), parse(`PT${sum / 1000}S`)]).toEqual([
          sum,
          sum,
        ]);
      },
    );
    fc.assert(property, { seed: 86_400, numRuns: 2000 });
  });

  it('is never anything but a time or an error of ours', () => {
    const property = fc.property(
      fc.string({ unit: fc.constantFrom(...'019.,: "pthmsd-e') }),
      (text) => {
        let outcome: unknown;
        try {
          outcome = parse(text) >= 0;
        } catch (error: any) {
          outcome = error.code === 'INVALID_OPTION';
        }
        expect(outcome).toBe(true);
      },
    );
    fc.assert(property, { seed: 86_400, numRuns: 2000 });
  });
});

it.each([
  ['false', false],
  [' False ', false],
  ['"0"', false],
  ['no', false],
  ['TRUE', true],
  ['on', true],
])('the boolean %j is %s', (drainHttp, expected) => {
  expect(resolveSettings({ drainHttp }).drainHttp).toBe(expected);
});

it.each([
  [' 4', 4],
  ['"12"', 12],
  ['Infinity', Infinity],
])('the count %j is %d', (concurrency, expected) => {
  expect(resolveSettings({ concurrency }).concurrency).toBe(expected);
});

it.each(['0', '1.5', '1,000', '0x10', 'four'])('the count %j is refused', async (concurrency) => {
  await expectError(
    () => resolveSettings({ concurrency }),
    'INVALID_OPTION',
    'concurrency must be a whole number',
  );
});

it('an app goes by values that came as text', async () => {
  const journal = new Journal();
  const providers = ['A', 'B'].map((name) =>
    journal.component(name, 0, { start: () => settle().then(() => journal.calls.push('up')) }),
  );
  await boot({ options: { concurrency: '1', stopOn: '"onModuleDestroy"' as never }, providers });
  expect(journal.calls).toEqual(['start A', 'up', 'start B', 'up']);
});

it.each([
  ['10s', '10 sec', 1],
  ['1m', '10s', 1],
  ['9s', '10s', 0],
  [0, 0, 0],
])(
  'a preStopDelay of %j with a shutdownTimeout of %j gets %i warnings',
  async (preStopDelay, shutdownTimeout, count) => {
    await boot({ options: { preStopDelay, shutdownTimeout } });
    expect(log.warnings).toEqual(
      Array(count).fill(expect.stringMatching(/preStopDelay .* Raise shutdownTimeout/)),
    );
  },
);
