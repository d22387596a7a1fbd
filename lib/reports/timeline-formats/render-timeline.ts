import type { Timeline } from '../timeline.js';
import { chartsOf } from './charts.js';
import { chartsAsSvg } from './svg.js';
import { chartsAsText } from './text.js';
import { timelineAsTrace } from './trace.js';

// The build puts this folder into a file of its own, which is loaded at the first call.

export function renderTimeline(timeline: Timeline, format: string): string {
  if (format === 'trace') return timelineAsTrace(timeline);
  return format === 'svg' ? chartsAsSvg(chartsOf(timeline)) : chartsAsText(chartsOf(timeline));
}
