import { type CancelTimer, startTimer } from '../common/timers.js';
import type { Entrance } from './entrance.js';

/** In a drain, a stream that may be endless is cut once it has sent nothing for this long. */
export const STREAM_SILENCE = 3000;

const STREAM_FIX =
  'If it is endless, complete it when ApplicationLifetime#stopping aborts. If it ends by itself, set shutdownTimeout, and any timeout of its phase, to twice the time that it needs, and let it send something every 2 s.';

export interface StreamWatch {
  /** The stream has sent something. The limit on its silence applies from the first such call on. */
  noteActivity(): void;
  /** The stream has ended by itself. */
  stop(): void;
}

interface Stream {
  restartTimer(): void;
  cut(): void;
}

/** Knows the streams of one entrance that may be endless, and cuts them in its drain. */
export class StreamLimits {
  private readonly streams = new Set<Stream>();
  private endsAt?: number;

  constructor(private readonly entrance: Entrance) {}

  /** Gives all streams this time from now, also those that begin later. `undefined` lifts the limits. */
  limitTo(streamTime: number | undefined): void {
    this.endsAt = streamTime === undefined ? undefined : performance.now() + streamTime;
    this.streams.forEach((stream) => stream.restartTimer());
  }

  /** The time of the drain is up. A stream is then ended, and not lost. */
  cutAll(): void {
    this.endsAt = -Infinity;
    this.streams.forEach((stream) => stream.cut());
  }

  /** `end` has to end the stream so that its client sees the cut. */
  watch(name: string, end: () => void): StreamWatch {
    let cancelTimer: CancelTimer | undefined;
    let silence = Infinity;
    const stop = (): void => {
      this.streams.delete(stream);
      cancelTimer?.();
    };
    const cut = (): void => {
      stop();
      this.entrance.noteCutStream(name, STREAM_FIX);
      end();
    };
    const restartTimer = (): void => {
      if (this.endsAt === undefined || !this.streams.has(stream)) return cancelTimer?.();
      const left = Math.max(0, this.endsAt - performance.now());
      if (left === 0 && cancelTimer) return;
      cancelTimer?.();
      // Never at once: behind an interceptor, every result is an Observable that completes right after its value.
      cancelTimer = startTimer(Math.min(left, silence), cut);
    };
    const noteActivity = (): void => {
      silence = STREAM_SILENCE;
      restartTimer();
    };
    const stream: Stream = { restartTimer, cut };
    this.streams.add(stream);
    restartTimer();
    return { noteActivity, stop };
  }
}
