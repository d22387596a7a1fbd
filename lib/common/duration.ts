import type { ArgumentChecks } from './argument-checks.js';

/** Milliseconds, or text such as `'10000'`, `'500ms'`, `'10s'`, `'1.5 m'` or `'Infinity'`. */
export type Duration = number | string;

const DURATION = /^(\d+(?:\.\d+)?|\.\d+)\s*(ms|s|m)?$/;
const MILLISECONDS_PER: Record<string, number> = { ms: 1, s: 1000, m: 60_000 };
const ACCEPTED =
  "a duration: milliseconds from 0 to Infinity, or text such as '10000', '500ms', '10s' or '1.5m'";

/** Gives milliseconds, or `undefined` where the value stands for the default. */
export function parseDuration(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'number' && value >= 0) return value;
  if (typeof value === 'string') {
    const text = value.trim().toLowerCase();
    if (text === '') return undefined;
    if (text === 'infinity') return Infinity;
    const [, amount, unit = 'ms'] = DURATION.exec(text) ?? [];
    // Rounding to microseconds removes the error of binary fractions, as in 1.1 * 1000.
    if (amount) return Math.round(Number(amount) * MILLISECONDS_PER[unit] * 1000) / 1000;
  }
  throw checks.mismatch(name, ACCEPTED, value);
}
