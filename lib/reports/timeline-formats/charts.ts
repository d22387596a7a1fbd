import { label, showDuration } from '../../common/text.js';
import { isOfBoot } from '../recording.js';
import type { TimelineSpan } from '../timeline.js';

/** The boot or the shutdown, cut down to what fits on one screen. */
export interface Chart {
  readonly title: string;
  readonly groups: readonly { readonly heading: string; readonly rows: readonly Row[] }[];
}

export interface Row {
  readonly name: string;
  readonly kind: string;
  readonly time: string;
  readonly isCritical: boolean;
  /** Where its bar begins and ends, from 0 to 1. */
  readonly from: number;
  readonly to: number;
}

/** A span with a smaller share of the whole explains nothing. */
const LEAST_SHARE = 0.005;
const LONGEST_NAME = 44;

export function chartsOf(spans: readonly TimelineSpan[]): Chart[] {
  const [boot, shutdown] = [spans.filter(isOfBoot), spans.filter((span) => !isOfBoot(span))];
  return [
    ...(boot.length > 0 ? [chartOf('Boot', boot, 9, 4)] : []),
    ...(shutdown.length > 0 ? [chartOf('Shutdown', shutdown, 4, 2)] : []),
  ];
}

function chartOf(
  name: string,
  spans: readonly TimelineSpan[],
  mostCritical: number,
  mostOthers: number,
): Chart {
  const begin = spans.reduce((first, { start }) => Math.min(first, start), Infinity);
  const total =
    spans.reduce((last, { start, duration }) => Math.max(last, start + duration), begin) - begin;
  const shareOf = (time: number): number => (total > 0 ? time / total : 0);
  const longest = (among: readonly TimelineSpan[], count: number): TimelineSpan[] =>
    among
      .filter(({ duration }) => shareOf(duration) >= LEAST_SHARE)
      .sort((a, b) => b.duration - a.duration)
      .slice(0, count);
  const toRow = (span: TimelineSpan): Row => ({
    name: shorten(label(span)),
    kind: span.kind,
    time: showDuration(span.duration),
    isCritical: span.critical,
    from: shareOf(span.start - begin),
    to: shareOf(span.start - begin + span.duration),
  });

  const chain = spans.filter(({ critical }) => critical);
  const shown = longest(chain, mostCritical);
  const [worst] = shown;
  const cause = worst
    ? `, ${Math.round(100 * shareOf(worst.duration))}% of it in ${worst.kind} of ${shorten(label(worst))}`
    : '';
  const sum = (among: readonly TimelineSpan[]): number =>
    among.reduce((time, { duration }) => time + duration, 0);
  const rest = [
    [sum(chain) - sum(shown), `in ${chain.length - shown.length} shorter spans`],
    [total - sum(chain), 'between spans'],
  ] as const;
  const notes = rest
    .filter(([time]) => shareOf(time) >= 0.05)
    .map(([time, where]) => `${showDuration(time)} ${where}`);
  const groups = [
    {
      heading: `Critical chain${notes.length > 0 ? ` (and ${notes.join(', ')})` : ''}`,
      rows: shown.sort((a, b) => a.start - b.start).map(toRow),
    },
    {
      heading: 'Slowest beside it',
      rows: longest(
        spans.filter(({ critical }) => !critical),
        mostOthers,
      ).map(toRow),
    },
  ];
  return {
    title: `${name}: ${showDuration(total)}${cause}`,
    groups: groups.filter(({ rows }) => rows.length > 0),
  };
}

function shorten(name: string): string {
  const characters = [...name];
  return characters.length > LONGEST_NAME
    ? `${characters.slice(0, LONGEST_NAME - 1).join('')}…`
    : name;
}
