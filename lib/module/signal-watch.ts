import { onceOnProcess } from '../common/process-events.js';

/** Notes signals, and leaves the process to react to them as it would have. */
export class SignalWatch {
  /** The first that came. */
  received?: string;
  private readonly watched = new Map<string, () => void>();

  watch(signal: string): void {
    if (!this.watched.has(signal)) this.listen(signal);
  }

  stop(): void {
    this.watched.forEach((stopListening) => stopListening());
    this.watched.clear();
  }

  private listen(signal: string): void {
    const hear = (): void => {
      this.received ??= signal;
      // Any listener turns off Node's default of ending the process, so a lone one raises it again.
      if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
    };
    this.watched.set(signal, onceOnProcess(signal, hear));
  }
}
