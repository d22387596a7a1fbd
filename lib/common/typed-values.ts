// Values as they come from an env file, a manifest or a command line.
import type { ArgumentChecks } from './argument-checks.js';

const QUOTED = /^(["'`])(.*)\1$/s;
const TRUE = ['true', 'yes', 'on', '1'];
const FALSE = ['false', 'no', 'off', '0'];

/** Without the space around it, and the quotes that some readers of env files leave on. */
export function unquote(text: string): string {
  return text.trim().replace(QUOTED, '$2').trim();
}

/** An environment variable that is declared without a value is blank. */
export function isBlank(value: unknown): boolean {
  return typeof value === 'string' && unquote(value) === '';
}

export function isUnset(value: unknown): boolean {
  return value === undefined || isBlank(value);
}

/** Text in lower case and without quotes, to compare with a keyword. Any other value gives ''. */
export function wordOf(value: unknown): string {
  return typeof value === 'string' ? unquote(value).toLowerCase() : '';
}

export function booleanOf(value: unknown): boolean | undefined {
  if (typeof value === 'boolean') return value;
  const word = wordOf(value);
  return TRUE.includes(word) || (FALSE.includes(word) ? false : undefined);
}

export function parseBoolean(checks: ArgumentChecks, name: string, value: unknown): boolean {
  return booleanOf(value) ?? checks.boolean(name, value);
}

export function parseCount(checks: ArgumentChecks, name: string, value: unknown): number {
  const text = wordOf(value);
  const count = text === 'infinity' ? Infinity : /^\+?\d{1,15}$/.test(text) ? Number(text) : value;
  if (count === Infinity || (Number.isInteger(count) && (count as number) >= 1)) {
    return count as number;
  }
  throw checks.mismatch(name, 'a whole number from 1, or Infinity', value);
}
