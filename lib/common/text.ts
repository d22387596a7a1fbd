import { inspect } from 'node:util';

/** How providers, members and components are told apart in errors, logs and plans. */
export interface Named {
  readonly name: string;
  /** The Nest module's name. A component added with `register()` has none. */
  readonly module?: string;
}

const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu;
const LONGEST_LIST = 20;

/** Escapes whatever could forge a log line or drive a terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function quote(text: string): string {
  return `"${printable(text)}"`;
}

export function label({ name, module }: Named): string {
  return printable(module === undefined ? name : `${name} (${module})`);
}

/** Joins names for a line that only informs, so a long list is cut short. */
export function summarize(names: readonly string[]): string {
  const shown = names.slice(0, LONGEST_LIST).map(printable).join(', ');
  return names.length > LONGEST_LIST ? `${shown} and ${names.length - LONGEST_LIST} more` : shown;
}

export function tokenName(token: unknown): string {
  if (typeof token === 'function') return token.name || 'an anonymous class';
  if (typeof token === 'symbol') return token.description ?? 'Symbol()';
  return String(token);
}

export function showValue(value: unknown): string {
  try {
    return printable(inspect(value, { depth: 0, breakLength: Infinity, maxStringLength: 80 }));
  } catch {
    return 'a value that cannot be printed';
  }
}

export function showDuration(milliseconds: number): string {
  return milliseconds < 1000
    ? `${Math.round(milliseconds)} ms`
    : `${Number((milliseconds / 1000).toFixed(1))} s`;
}

/** Like `summarize()`, with a count in place of repeats. */
export function tally(names: readonly string[]): string {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return summarize(Array.from(counts, ([name, n]) => (n > 1 ? `${name} (${n} times)` : name)));
}
