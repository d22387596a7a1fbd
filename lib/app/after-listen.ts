import type { Server } from 'node:net';
import { guardOutput } from '../common/logger.js';
import { Phases } from '../common/phases.js';
import { ignore } from '../common/promises.js';
import type { LifecycleReason } from '../lifecycle/lifecycle.decorators.js';
import { OverdueWork } from '../lifecycle/overdue-work.js';
import { StopOperation } from '../lifecycle/stop-operation.js';
import { isMicroservice, type ServingContext } from '../nest/app-contexts.js';
import type { App } from './app.js';
import { pauseTimeline, resumeTimeline } from './timeline-recorder.js';

/** The last step of a boot and the first step of a shutdown: the components that need the port to be open. */
export class AfterListen {
  /** True while `listen()` waits for these components. */
  isStarting: boolean = false;
  private stopped?: Promise<void>;
  private failure?: { readonly error: unknown };

  constructor(private readonly app: App) {}

  /** Takes the result of Nest's `listen()`, and returns the one for the app. */
  async startAfter<T>(listening: Promise<T>, context: ServingContext): Promise<T> {
    const { components, state, isSwitchedOff } = this.app;
    const result = await listening;
    if (isSwitchedOff) return result;
    components.isPortOpen = !state.isShuttingDown;
    if (!components.all.some(({ isAfterListen }) => isAfterListen)) return result;
    this.isStarting = true;
    await this.start()
      .finally(() => (this.isStarting = false))
      .catch((error: unknown) => this.fail(error, context));
    return result;
  }

  /** Nest does not boot an app twice, so a second `listen()` would open the port with every component stopped. */
  repeatFailure(): Promise<never> | undefined {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- the error of the first call
    return this.failure && Promise.reject(this.failure.error);
  }

  /**
   * Stops the `afterListen` components, once for each shutdown. Returns no promise if there is nothing
   * to wait for.
   */
  stop(): Promise<void> | undefined {
    const { components } = this.app;
    components.isPortOpen = false;
    if (!components.known.some(({ isAfterListen }) => isAfterListen)) return undefined;
    return (this.stopped ??= this.stopFor('shutdown'));
  }

  forget(): void {
    this.stopped = this.failure = undefined;
  }

  private async start(): Promise<void> {
    const { operations, components, queue, state } = this.app;
    const hasRun = await operations.queueStarts('boot', async (starts) => {
      starts.throwIfFailed();
      if (state.components !== 'running') return false;
      const graph = components.graph();
      resumeTimeline(this.app);
      // A start may call a route of its own app, and that route may load a lazy module.
      await queue.shareWithStarts(() => starts.run(graph, graph.bootAfterListen().groups));
      if (!state.isClosing) pauseTimeline(this.app);
      return true;
    });
    // The app was paused or stopped before it listened, so these components start at the next resume() or
    // start().
    if (!hasRun) await operations.startLoaded(({ isAfterListen }) => isAfterListen);
  }

  /**
   * Rolls back as any failed boot does, except that the `afterListen` components stop first, and that
   * the port has to be closed.
   */
  private async fail(error: unknown, context: ServingContext): Promise<never> {
    const { state, boot, components } = this.app;
    if (state.isShuttingDown) return boot.fail(error);
    this.failure = { error };
    components.isPortOpen = false;
    state.setComponents('stopped');
    await this.stopFor('rollback');
    if (!state.isShuttingDown) state.enter('booting');
    return boot.fail(error).finally(() => this.closeUndrainedPort(context));
  }

  private stopFor(reason: LifecycleReason): Promise<void> {
    const { queue, components } = this.app;
    const endGuard = guardOutput();
    return queue.run(reason, async () => {
      const graph = components.graphForStop();
      const overdue = new OverdueWork(this.app, graph, false);
      const stops = new StopOperation(reason, this.app, { graph, overdue });
      await stops.run(graph.stopAfterListen().groups);
      await stops.catchUp('end');
      endGuard();
    });
  }

  /** With `drainHttp: false`, or for a transport that is left to Nest, no drain has closed the port. */
  private closeUndrainedPort(context: ServingContext): void {
    const { gate, state } = this.app;
    if (state.isShuttingDown) return;
    if (isMicroservice(context)) {
      const wasDrained = gate.entrances.some(({ source }) => source.phase === Phases.HTTP);
      if (!wasDrained) context.dispose().catch(ignore);
      return;
    }
    const server = (context as unknown as { getHttpServer(): Server }).getHttpServer();
    if (server.listening) server.close();
  }
}
