import { MinHeap } from '../../common/min-heap.js';
import type { Timeline } from '../timeline.js';

/** The Trace Event format, which Perfetto and Chrome's developer tools open. */
export function timelineAsTrace({ spans, timeBeforeRecording }: Timeline): string {
  const lanes = new MinHeap<{ tid: number; end: number }>((a, b) => a.end - b.end);
  let laneCount = 0;
  const traceEvents = [...spans]
    .sort((a, b) => a.start - b.start)
    .map(({ name, module, kind, start, duration, critical }) => {
      const [ts, dur] = [Math.round(start * 1000), Math.round(duration * 1000)];
      const isFree = (lanes.peek()?.end ?? Infinity) < ts;
      const tid = (isFree && lanes.pop()?.tid) || ++laneCount;
      lanes.push({ tid, end: ts + dur });
      return { name, cat: kind, ph: 'X', ts, dur, pid: 1, tid, args: { module, critical } };
    });
  return JSON.stringify({ traceEvents, displayTimeUnit: 'ms', otherData: { timeBeforeRecording } });
}
