import type { ArgumentChecks } from './argument-checks.js';
import { isBlank, unquote } from './typed-values.js';

/** Names for common phases. Any finite number is a phase. */
export const Phases = Object.freeze({
  /**
   * Databases, brokers and caches. They start after every `onModuleInit` and before every
   * `onApplicationBootstrap`, and they stop before Nest calls `onApplicationShutdown`.
   */
  INFRASTRUCTURE: -1000,
  /** Components that are neither used by others nor a source of work, such as a warm-up. */
  DEFAULT: 0,
  /** Components that fetch or schedule their own work. Queue consumers and scheduled jobs drain here. */
  WORKERS: 1000,
  /** Components that accept work from outside. The HTTP server, transports and gateways drain here. */
  HTTP: 2000,
} as const);

/** The key in `Phases`, if the phase has one. */
export function nameOfPhase(phase: number): string | undefined {
  return Object.entries(Phases).find(([, value]) => value === phase)?.[0];
}

/** Such as `phase 1000 (WORKERS, pause)`, for the log. */
export function showPhase(phase: number, note?: string): string {
  const notes = [nameOfPhase(phase), note].filter(Boolean).join(', ');
  return notes ? `phase ${phase} (${notes})` : `phase ${phase}`;
}

const NUMBER = /^[+-]?(?:\d+(?:\.\d+)?|\.\d+)$/;
/** As in `1,000`, which would be the phases 1 and 0. */
const THOUSANDS = /\d,0\d\d(?!\d)/;

/** Takes numbers and the names in `Phases`, as a list or as comma-separated text. */
export function parsePhases(checks: ArgumentChecks, name: string, value: unknown): Set<number> {
  const itemsOf = (item: unknown): unknown[] => {
    if (typeof item !== 'string') return [item];
    if (THOUSANDS.test(item)) {
      throw checks.mismatch(
        name,
        'written without a comma for thousands, since a comma separates phases',
        item,
      );
    }
    const text = unquoteWhole(unquoteWhole(item).replace(/^\[(.*)\]$/s, '$1'));
    return text.split(',').filter((part) => !isBlank(part));
  };
  return new Set(
    [value]
      .flat()
      .flatMap(itemsOf)
      .map((item) => parsePhase(checks, name, item)),
  );
}

export function parsePhase(checks: ArgumentChecks, name: string, item: unknown): number {
  if (Number.isFinite(item)) return (item as number) + 0;
  const text = typeof item === 'string' ? unquote(item) : '';
  if (NUMBER.test(text)) return Number(text) + 0;
  const key = text.toUpperCase().replace(/^PHASES\./, '');
  if (Object.hasOwn(Phases, key)) return Phases[key as keyof typeof Phases];
  throw checks.mismatch(
    `each phase in ${name}`,
    `a number or one of ${Object.keys(Phases).join(', ')}`,
    item,
  );
}

/** Leaves the quotes of `"a", "b"`, which belong to its items. */
function unquoteWhole(text: string): string {
  const inner = unquote(text);
  return inner.startsWith('[') || !inner.includes(text.trim()[0]) ? inner : text.trim();
}
