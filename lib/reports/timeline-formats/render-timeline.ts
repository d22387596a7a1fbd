import type { Timeline } from '../timeline.js';
import { chartsOf } from './charts.js';
import { chartsAsSvg } from './svg.js';
import { chartsAsText } from './text.js';
import { spansAsTrace } from './trace.js';

// The build puts this folder into a file of its own, which is loaded at the first call.

export function renderTimeline({ spans }: Timeline, format: string): string {
  if (format === 'trace') return spansAsTrace(spans);
  return format === 'svg' ? chartsAsSvg(chartsOf(spans)) : chartsAsText(chartsOf(spans));
}
