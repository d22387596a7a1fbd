import type { ArgumentChecks } from './argument-checks.js';
import { printable, showValue } from './text.js';
import { unquote } from './typed-values.js';

/**
 * Milliseconds, or text such as `'10000'`, `'10s'`, `'10 seconds'`, `'1m30s'`, `'PT10S'` or `'Infinity'`.
 * Text from `'1'` to `'999'` needs a unit, because it could mean seconds.
 */
export type Duration = number | string;

/** Largest first, with the milliseconds of each. */
const UNITS: [words: string, size: number][] = [
  ['d|days?', 86_400_000],
  ['h|hrs?|hours?', 3_600_000],
  ['m|mins?|minutes?', 60_000],
  ['s|secs?|seconds?', 1000],
  ['ms|msecs?|millis|milliseconds?', 1],
];
const AMOUNT = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const BARE = new RegExp(`^${AMOUNT}$`);
// Both forms capture one amount for each of the units.
const IN_WORDS = new RegExp(
  `^${UNITS.map(([words]) => String.raw`(?:${AMOUNT}\s*(?:${words})(?:$|,?\s*(?:and\s+)?(?=[\d.])))?`).join('')}$`,
);
const ISO_8601 = new RegExp(
  `^p(?:${AMOUNT}d)?(?:t(?=.)(?:${AMOUNT}h)?(?:${AMOUNT}m)?(?:${AMOUNT}s)?)?$`,
);

const LONGEST_TEXT = 100;
const ACCEPTED =
  "a duration: milliseconds from 0 to Infinity, or text such as '10000', '500ms', '10s', '1m30s' or 'PT10S'";
const TWO_READINGS: [RegExp, string][] = [
  [
    /\d,\d/,
    'A comma could mark decimals or thousands: use a point for decimals, and nothing for thousands.',
  ],
  [
    /\d:\d/,
    'A colon could stand between hours and minutes, or minutes and seconds: give the units.',
  ],
  [/^p[^t]*m/, "Before a T, an M could be months or minutes: for minutes, write 'PT1M'."],
  [
    /\d\s*[hms][a-z]*\s*\d+$/,
    'The last number could be milliseconds or the next smaller unit: give it a unit.',
  ],
];

/** Gives milliseconds, or `undefined` where the value stands for the default. */
export function parseDuration(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'number' && value >= 0) return value;
  if (typeof value !== 'string') throw checks.mismatch(name, ACCEPTED, value);

  const text = unquote(value).toLowerCase();
  if (text === '') return undefined;
  if (BARE.test(text) && Number(text) >= 1 && Number(text) < 1000) {
    throw checks.error(
      `${printable(name)} is ${showValue(value)}, which could mean seconds or milliseconds. Write '${text}s' or '${text}ms'.`,
    );
  }
  const isTooLong = text.length > LONGEST_TEXT;
  const milliseconds = isTooLong ? undefined : millisecondsOf(text);
  // Rounding to microseconds removes the error of binary fractions, as in 1.1 * 1000.
  if (milliseconds !== undefined) return Math.round(milliseconds * 1000) / 1000;

  const reason = isTooLong
    ? 'That is too long for one.'
    : TWO_READINGS.find(([form]) => form.test(text))?.[1];
  if (!reason) throw checks.mismatch(name, ACCEPTED, value);
  throw checks.error(
    `${printable(name)} must be ${ACCEPTED}, but is ${showValue(value)}. ${reason}`,
  );
}

function millisecondsOf(text: string): number | undefined {
  if (text === 'infinity') return Infinity;
  if (BARE.test(text)) return Number(text);
  // In ISO 8601 a comma can only mark decimals.
  const [, ...amounts] = IN_WORDS.exec(text) ?? ISO_8601.exec(text.replace(',', '.')) ?? [];
  if (!amounts.some(Boolean)) return undefined;
  return amounts.reduce((sum, amount = '0', unit) => sum + Number(amount) * UNITS[unit][1], 0);
}
