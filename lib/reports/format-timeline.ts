import { ArgumentChecks } from '../common/argument-checks.js';
import type { Timeline } from './timeline.js';
import { renderTimeline } from './timeline-formats/render-timeline.js';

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
