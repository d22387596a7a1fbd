/**
 * Nest does not tell `onModuleDestroy` which signal came, yet Ctrl-C has to skip `preStopDelay`.
 * This notes a SIGINT, and leaves the process to react as it would have.
 */
export class InterruptWatch {
  signal?: 'SIGINT';

  private readonly listener = (): void => {
    this.signal = 'SIGINT';
    // Any listener turns off Node's default of ending the process, so a lone one raises it again.
    if (process.listenerCount('SIGINT') === 0) process.kill(process.pid, 'SIGINT');
  };

  start(): void {
    this.stop();
    this.signal = undefined;
    process.prependOnceListener('SIGINT', this.listener);
  }

  stop(): void {
    process.off('SIGINT', this.listener);
  }
}
