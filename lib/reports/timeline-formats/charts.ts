import { label, showDuration } from '../../common/text.js';
import { isOfBoot } from '../recording.js';
import type { Timeline, TimelineSpan } from '../timeline.js';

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

export function chartsOf({ spans, timeBeforeRecording }: Timeline): Chart[] {
  const [boot, shutdown] = [spans.filter(isOfBoot), spans.filter((span) => !isOfBoot(span))];
  return [
    ...(boot.length > 0 ? [chartOf('Boot', boot, 9, 4, timeBeforeRecording)] : []),
    ...(shutdown.length > 0 ? [chartOf('Shutdown', shutdown, 4, 2)] : []),
  ];
}

function chartOf(
  name: string,
  spans: readonly TimelineSpan[],
  mostCritical: number,
  mostOthers: number,
  timeBeforeRecording?: number,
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
  const shorten = shortenerFor(spans.map(label));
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
    groups: [
      ...(timeBeforeRecording ? [groupOfEarlierTime(timeBeforeRecording + begin, total)] : []),
      ...groups.filter(({ rows }) => rows.length > 0),
    ],
  };
}

/**
 * The time before the recording gets no bar, since it is often longer than all spans together, and
 * would squeeze their bars.
 */
function groupOfEarlierTime(earlier: number, total: number): Chart['groups'][number] {
  const heading = `Before that, ${showDuration(earlier)} since the process began, which includes loading the code. Together: ${showDuration(earlier + total)}`;
  return { heading, rows: [] };
}

/** A label stays whole if it would otherwise look like another one. */
function shortenerFor(labels: readonly string[]): (label: string) => string {
  const counts = new Map<string, number>();
  for (const each of new Set(labels)) counts.set(cutOff(each), (counts.get(cutOff(each)) ?? 0) + 1);
  return (name) => (counts.get(cutOff(name)) === 1 ? cutOff(name) : name);
}

function cutOff(name: string): string {
  const characters = [...name];
  return characters.length > LONGEST_NAME
    ? `${characters.slice(0, LONGEST_NAME - 1).join('')}…`
    : name;
}
