import type { Chart, Row } from './charts.js';

const BAR_WIDTH = 24;

export function chartsAsText(charts: readonly Chart[]): string {
  if (charts.length === 0) return 'Nothing was recorded.';
  const rows = charts.flatMap(({ groups }) => groups.flatMap((group) => group.rows));
  const kindWidth = Math.max(...rows.map(({ kind }) => kind.length));
  const lineOf = (row: Row): string =>
    `    ${row.time.padStart(7)} |${barOf(row)}| ${row.kind.padEnd(kindWidth)}  ${row.name}`;
  return charts
    .flatMap(({ title, groups }) => [
      title,
      ...groups.flatMap(({ heading, rows }) => [`  ${heading}`, ...rows.map(lineOf)]),
    ])
    .join('\n');
}

function barOf({ from, to, isCritical }: Row): string {
  const first = Math.min(Math.round(from * BAR_WIDTH), BAR_WIDTH - 1);
  const length = Math.max(1, Math.round(to * BAR_WIDTH) - first);
  return (' '.repeat(first) + (isCritical ? '█' : '░').repeat(length)).padEnd(BAR_WIDTH);
}
