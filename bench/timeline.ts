import { formatTimeline, LifecycleProcessor, type Timeline } from '../lib/index.js';
import { bootContext, times } from './apps.js';
import { defineApp } from './boot.js';
import { interleave, printHeading, printRatio, printRatioHeading, printTimes } from './report.js';

export async function measureTimeline(): Promise<void> {
  let timeline: Timeline = { spans: [] };
  const bootTime = (isOn: boolean) => async (): Promise<number> => {
    process.env.NEST_LIFECYCLE_TIMELINE = String(isOn);
    const root = defineApp(10_000, 'library');
    const began = performance.now();
    const app = await bootContext(root);
    const time = performance.now() - began;
    if (isOn) timeline = app.get(LifecycleProcessor).timeline();
    await app.close();
    return time;
  };
  printRatioHeading('A boot with the timeline', 'Off', 'On');
  const results = await interleave({ pairs: 11, warmUps: 2 }, bootTime(false), bootTime(true));
  printRatio('10,000 providers', results, 'ms', { atMost: 1.25 });

  printHeading(`Writing ${timeline.spans.length} spans`, 'Format', 'Median (range)', 'Target');
  for (const format of ['text', 'svg', 'trace'] as const) {
    const writeTime = (): number => {
      const began = performance.now();
      formatTimeline(timeline, format);
      return performance.now() - began;
    };
    printTimes(format, times(5, writeTime), 1000);
  }
}
