import { ArgumentChecks } from '../common/argument-checks.js';
import { label } from '../common/text.js';
import { modulesBeside } from '../nest/first-provider.js';
import { hostOf, type Wrapper } from '../nest/nest-internals.js';
import { isOfBoot, type RecordedSpan, type Recording, type SpanKind } from './recording.js';
import { renderTimeline } from './formats.js';

/** What the boot and the shutdown spent their time on, as plain data. `formatTimeline()` renders it. */
export interface Timeline {
  /** In the order in which they began. */
  spans: TimelineSpan[];
  /** The milliseconds from the start of the process until recording began. Loading the code is a part of that. */
  timeBeforeRecording?: number;
}

/** One piece of work of a boot or a shutdown. */
export interface TimelineSpan {
  /** The provider, component or entrance whose work it is. Providers that also share their module's name get a number, as in `Pool #2`. */
  name: string;
  /** The Nest module of that provider. An entrance has none. */
  module?: string;
  /** What it was doing. */
  kind: SpanKind;
  /** In milliseconds, from when recording began. */
  start: number;
  /** Its own time in milliseconds, without the wait for its dependencies. */
  duration: number;
  /** Whether it is on the chain of spans that decided when the boot, or the shutdown, ended. */
  critical: boolean;
}

/** A shorter span is on a chain only as a dependency, or as its end. In a very quick run, the share counts. */
const NOTICEABLE = { time: 3, share: 0.1 };
/** The end of a span may be noted a moment after the next has begun. */
const TOLERANCE = 0.5;

export function buildTimeline(
  recording: Recording,
  dependenciesOf: (wrapper: Wrapper) => readonly Wrapper[],
): Timeline {
  const { now } = recording;
  const numbers = numberNamesakes(recording.spans);
  const spans = recording.spans.map(
    ({ name, module, kind, start, duration = now - start, wrapper }): TimelineSpan => ({
      name: wrapper && numbers.has(wrapper) ? `${name} #${numbers.get(wrapper)}` : name,
      ...(module !== undefined && { module }),
      kind,
      start,
      duration,
      critical: false,
    }),
  );
  const subjects = new Map(
    spans.map((span, index) => [
      span,
      span.kind === 'construction' ? recording.spans[index].wrapper : undefined,
    ]),
  );
  const bySubject = new Map(Array.from(subjects, ([span, subject]) => [subject, span]));
  const builtBefore = (span: TimelineSpan): TimelineSpan[] => {
    const subject = subjects.get(span);
    const reached = new Set(subject ? dependenciesOf(subject) : []);
    // An alias or a collection has no span of its own.
    for (const each of reached) {
      if (!bySubject.has(each)) dependenciesOf(each).forEach((next) => reached.add(next));
    }
    return [...reached].flatMap((each) => bySubject.get(each) ?? []);
  };
  markChain(spans.filter(isOfBoot), builtBefore);
  markChain(
    spans.filter((span) => !isOfBoot(span)),
    builtBefore,
  );
  return { spans, timeBeforeRecording: recording.began };
}

/** Numbers the providers that would have the same label, in registration order. */
function numberNamesakes(spans: readonly RecordedSpan[]): Map<Wrapper, number> {
  const byLabel = new Map<string, Set<Wrapper>>();
  for (const span of spans) {
    const known = byLabel.get(label(span)) ?? new Set();
    if (span.wrapper) byLabel.set(label(span), known.add(span.wrapper));
  }
  const groups = [...byLabel.values()].filter(({ size }) => size > 1).map((group) => [...group]);
  if (groups.length === 0) return new Map();
  const registered = modulesBeside(hostOf(groups[0][0])).flatMap(
    ({ providers, controllers, injectables, middlewares }) =>
      [providers, controllers, injectables, middlewares].flatMap((list) => [...list.values()]),
  );
  const places = new Map(registered.map((wrapper, place) => [wrapper, place]));
  const placeOf = (wrapper: Wrapper): number => places.get(wrapper) ?? places.size;
  return new Map(
    groups.flatMap((group) =>
      group.sort((a, b) => placeOf(a) - placeOf(b)).map((wrapper, index) => [wrapper, index + 1]),
    ),
  );
}

/** Work begins as soon as what it waits for has ended. So the span that ended last before it is its cause. */
function markChain(
  spans: readonly TimelineSpan[],
  builtBefore: (span: TimelineSpan) => TimelineSpan[],
): void {
  const endOf = ({ start, duration }: TimelineSpan): number => start + duration;
  const latest = (among: readonly TimelineSpan[]): TimelineSpan | undefined =>
    among.reduce<TimelineSpan | undefined>(
      (last, span) => (last && endOf(last) > endOf(span) ? last : span),
      undefined,
    );
  const last = latest(spans);
  if (!last) return;
  const least = Math.min(NOTICEABLE.time, NOTICEABLE.share * (endOf(last) - spans[0].start));
  const noticeable = spans
    .filter(({ duration }) => duration >= least)
    .sort((a, b) => endOf(a) - endOf(b));

  for (let span: TimelineSpan | undefined = last; span;) {
    span.critical = true;
    const limit = span.start + TOLERANCE;
    const isBefore = (other: TimelineSpan): boolean => !other.critical && endOf(other) <= limit;
    while (noticeable.length > 0 && !isBefore(noticeable[noticeable.length - 1])) noticeable.pop();
    span = latest([...noticeable.slice(-1), ...builtBefore(span).filter(isBefore)]);
  }
}

/** The formats of `formatTimeline()`: a report for a terminal, a chart, and the Trace Event format. */
export type TimelineFormat = 'text' | 'svg' | 'trace';

/**
 * Renders a timeline. Names stay text in all three formats, whatever characters they hold.
 *
 * @example
 * ```ts
 * console.log(formatTimeline(processor.timeline(), 'text'));
 * ```
 */
export function formatTimeline(timeline: Timeline, format: TimelineFormat = 'text'): string {
  const checks = new ArgumentChecks('formatTimeline()');
  if (!Array.isArray((timeline as Partial<Timeline> | undefined)?.spans)) {
    throw checks.mismatch('the timeline', 'the result of LifecycleProcessor.timeline()', timeline);
  }
  if (!['text', 'svg', 'trace'].includes(format)) {
    throw checks.mismatch('the format', "'text', 'svg' or 'trace'", format);
  }
  return renderTimeline(timeline, format);
}
