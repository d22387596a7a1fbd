import { hasMethod, methodOf } from '../../common/instance-inspection.js';
import { type Handler, intercept } from '../../common/intercept.js';
import { nextTurn } from '../../common/timers.js';
import { wait } from '../../common/wait.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import { type Route, TransportSource, unavailable } from './transport-source.js';

/** A `close()` that takes longer than this may be waiting for the messages that we have kept from their handlers. */
const CLOSE_TIME = 1000;
/** How long before the end of its 10 s a transport has to show whether its `close()` waits for handlers. */
const TIME_TO_SHOW = 500;

type Acknowledgeable = Record<'ack', Handler>;

/** A call that never settles, so that the transport neither acknowledges nor discards its message. */
interface Withheld {
  /** Missing if the handler may not run. */
  readonly run?: () => void;
  readonly reject: () => void;
}

/**
 * Nothing is known of a custom transport, except that `close()` is its only way to take no more. Some
 * acknowledge when the handler's promise resolves, and some discard the message when it rejects.
 */
export class CustomSource extends TransportSource {
  private readonly watched = new WeakSet<object>();
  private readonly withheld = new Set<Withheld>();
  /** Set once a message was acknowledged after its handler had begun. So the broker keeps the others. */
  private acknowledges = false;

  /** Plain Nest awaits the transport's `close()`, and so waits for whatever that waits for. */
  override get plainNestWait(): number {
    return this.isClosing ? Infinity : super.plainNestWait;
  }

  override cut(): void {
    super.cut();
    // Nest awaits this close() later, and would hang.
    if (this.isClosing) this.withheld.forEach(({ reject }) => reject());
  }

  /** A close may cut off replies and acknowledgements, so the calls that have begun go first. */
  protected async drainTransport(limit: DrainLimit): Promise<void> {
    const { entrance } = this;
    const { signal } = limit;
    await wait(this.finishBegun(limit), { timeout: this.timeBeforeClose(limit) });
    const closed = this.closeTransport();
    while (!(await wait(closed, { signal, timeout: CLOSE_TIME })) && !signal.aborted) {
      [...this.withheld].forEach(({ run }) => run?.());
    }
    await entrance.finish(signal);
    const unbegun = [...this.withheld].filter(({ run }) => run);
    entrance.giveBack(unbegun.length, 'of its messages, and has left them unacknowledged');
    this.withheld.clear();
  }

  /** A client may go through its buffer after the close, when it can acknowledge nothing any more. */
  protected override receive(route: Route, self: unknown, args: unknown[]): unknown {
    const { isClosed } = this.entrance;
    const message = isClosed || !this.acknowledges ? findAcknowledgeable(args) : undefined;
    if (message && !this.acknowledges) this.watchAcknowledgement(message);
    const staysWithBroker = message && isClosed && (this.acknowledges || this.wasDrainedEarly);
    return staysWithBroker && route.admission.isOpen
      ? this.withhold(() => route.run(self, args))
      : super.receive(route, self, args);
  }

  /** A request fails, so that its sender hears of it. A resolved promise could acknowledge the message. */
  protected override refuse(route: Route, args: readonly unknown[]): unknown {
    if (route.isEvent || findAcknowledgeable(args)) return this.withhold();
    return Promise.reject(unavailable());
  }

  protected override canBeReturned(route: Route, args: readonly unknown[]): boolean {
    return findAcknowledgeable(args) !== undefined || super.canBeReturned(route, args);
  }

  private async finishBegun(limit: DrainLimit): Promise<void> {
    const { signal } = limit;
    await this.entrance.finishBegun(signal);
    await nextTurn();
    if (!this.acknowledges) return;
    // New messages are kept back, so all that the last ones have set off can be waited for.
    await this.entrance.finish(signal);
    await this.entrance.finishListeners(limit);
  }

  /** With no limit of the app's, a long job gets more time only if the transport's own `close()` waits for it. */
  private timeBeforeClose({ timeout }: DrainLimit): number | undefined {
    const { timeouts, state } = this.app.gate;
    const isLimitedByApp = timeouts.isShutdownLimited || timeouts.isSet(this.phase);
    return isLimitedByApp || !state.isShuttingDown ? undefined : timeout - TIME_TO_SHOW;
  }

  private withhold(run?: () => unknown): Promise<unknown> {
    return new Promise((resolve) => {
      const settle = (result: () => unknown) => (): void => {
        this.withheld.delete(call);
        resolve(new Promise((adopt) => adopt(result())));
      };
      const call: Withheld = {
        run: run && settle(run),
        reject: settle(() => Promise.reject(unavailable())),
      };
      // Past the limit of a pause, nothing will ever settle the call, so it need not be remembered.
      if (this.app.gate.state.stopping.aborted || this.entrance.isClosed) this.withheld.add(call);
    });
  }

  private watchAcknowledgement(message: Acknowledgeable): void {
    if (this.watched.has(message)) return;
    this.watched.add(message);
    const restore = intercept(message, 'ack', (ack, args) => {
      this.acknowledges = true;
      restore();
      return ack(...args);
    });
  }
}

/** The broker's message is the handler's context, or one of the things in that context. */
function findAcknowledgeable([data, context]: readonly unknown[]): Acknowledgeable | undefined {
  const parts: unknown = methodOf(context, 'getArgs')?.call(context);
  const { message } = (context ?? {}) as { message?: unknown };
  const candidates: unknown[] = [context, message, data].concat(parts);
  return candidates.find((each) => hasMethod(each, 'ack')) as Acknowledgeable | undefined;
}
