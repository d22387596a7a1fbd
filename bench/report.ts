import { availableParallelism, cpus } from 'node:os';

export interface Pairs {
  readonly base: number[];
  readonly subject: number[];
}

export function collectGarbage(): void {
  if (!gc) throw new Error('Run the benchmark with node --expose-gc, as "npm run bench" does.');
  gc();
}

export function quantile(values: readonly number[], share: number): number {
  const sorted = [...values].sort((a, b) => a - b);
  const position = (sorted.length - 1) * share;
  const [low, high] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return low + (high - low) * (position % 1);
}

export const median = (values: readonly number[]): number => quantile(values, 0.5);

export function range(values: readonly number[]): string {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  return least === most ? String(least) : `${least} to ${most}`;
}

/** Measures both sides in turn, and swaps which goes first, so that drift favours neither. */
export async function interleave<T>(
  { pairs, warmUps }: { pairs: number; warmUps: number },
  base: () => Promise<T>,
  subject: () => Promise<T>,
): Promise<{ base: T[]; subject: T[] }> {
  const results = { base: [] as T[], subject: [] as T[] };
  for (let pair = -warmUps; pair < pairs; pair++) {
    for (const side of pair % 2 === 0
      ? (['base', 'subject'] as const)
      : (['subject', 'base'] as const)) {
      collectGarbage();
      const result = await { base, subject }[side]();
      if (pair >= 0) results[side].push(result);
    }
  }
  return results;
}

export function pick<Key extends string>(
  results: Record<keyof Pairs, Record<Key, number>[]>,
  key: Key,
): Pairs {
  return {
    base: results.base.map((result) => result[key]),
    subject: results.subject.map((result) => result[key]),
  };
}

export async function timed(action: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await action();
  return performance.now() - began;
}

/** Milliseconds of this process's CPU time, which other processes disturb less than they do the clock. */
export async function cpuTimed(action: () => Promise<unknown>): Promise<number> {
  const began = process.cpuUsage();
  await action();
  const { user, system } = process.cpuUsage(began);
  return (user + system) / 1000;
}

export function printMachine(): void {
  console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
}

export function printRow(...cells: string[]): void {
  console.log(`| ${cells.join(' | ')} |`);
}

export function printHeading(title: string, ...columns: string[]): void {
  console.log(`\n${title}\n`);
  printRow(...columns);
  printRow(...columns.map(() => '---'));
}

export function printRatioHeading(title: string, base: string, subject: string): void {
  printHeading(title, 'Case', base, subject, 'Ratio (quartiles)', 'Target');
}

export type Target = { atMost: number } | { atLeast: number };

/** The ratio is the median of the ratios of single pairs. */
export function printRatio(
  name: string,
  { base, subject }: Pairs,
  unit: string,
  target?: Target,
): void {
  const ratios = subject.map((value, pair) => value / base[pair]);
  const [low, ratio, high] = [0.25, 0.5, 0.75].map((share) => quantile(ratios, share));
  const amount = (values: number[]): string => `${Number(median(values).toPrecision(3))} ${unit}`;
  printRow(
    name,
    amount(base),
    amount(subject),
    `${ratio.toFixed(3)} (${low.toFixed(3)} to ${high.toFixed(3)})`,
    verdict(ratio, target),
  );
}

/** For a target that is a time, and no ratio. */
export function printTimes(name: string, times: readonly number[], atMost: number): void {
  const [low, middle, high] = [0, 0.5, 1].map((share) => quantile(times, share).toFixed(0));
  printRow(name, `${middle} ms (${low} to ${high})`, verdict(median(times), { atMost }));
}

export function verdict(ratio: number, target: Target | undefined): string {
  if (!target) return 'none';
  return 'atMost' in target
    ? `at most ${target.atMost}: ${ratio <= target.atMost ? 'met' : 'MISSED'}`
    : `at least ${target.atLeast}: ${ratio >= target.atLeast ? 'met' : 'MISSED'}`;
}
