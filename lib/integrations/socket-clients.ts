import { Deferred } from '../common/promises.js';
import { nextTurn } from '../common/timers.js';
import { waitForNetwork } from '../common/wait.js';
import { CallCounter, finishAll } from '../entrances/call-counter.js';
import type { DrainLimit } from '../entrances/entrance.js';
import { GOING_AWAY } from '../http/http1-connection.js';

/** How long a client has to answer our goodbye. */
const GOODBYE_TIME = 250;

/** A socket of the package ws, or the transport under a Socket.IO client. Other adapters may have less. */
export interface ClientSocket {
  readonly bufferedAmount?: number;
  readonly transport?: unknown;
  once?(event: 'close', listener: () => void): unknown;
  close?(status?: number): unknown;
  terminate?(): unknown;
}

/** Clients of either kind reconnect after this, which they would not after a `disconnect()`. */
export function sayGoodbye(socket: ClientSocket): void {
  // To Engine.IO, an argument means to discard what is not sent yet.
  if (socket.transport) socket.close?.();
  else socket.close?.(GOING_AWAY);
}

/** The lasting connections of an entrance, each of which is closed once its own work is done. */
export class SocketClients {
  private readonly sockets = new Map<ClientSocket, Deferred>();

  private readonly calls = new WeakMap<ClientSocket, CallCounter>();

  /** Counts the calls that the socket waits for. */
  callsOf(socket: ClientSocket): CallCounter {
    const calls = this.calls.get(socket) ?? new CallCounter();
    this.calls.set(socket, calls);
    return calls;
  }

  get isEmpty(): boolean {
    return this.sockets.size === 0;
  }

  get all(): ClientSocket[] {
    return [...this.sockets.keys()];
  }

  add(socket: ClientSocket): void {
    if (this.sockets.has(socket) || typeof socket.once !== 'function') return;
    const closed = new Deferred();
    this.sockets.set(socket, closed);
    socket.once('close', () => {
      this.sockets.delete(socket);
      closed.resolve();
    });
  }

  async closeAll(limit: DrainLimit): Promise<void> {
    await Promise.all(
      Array.from(this.sockets, ([socket, closed]) => this.close(socket, closed, limit)),
    );
  }

  private async close(
    socket: ClientSocket,
    closed: Deferred,
    { signal }: DrainLimit,
  ): Promise<void> {
    const owesAnswers = this.callsOf(socket).running > 0;
    if (owesAnswers) await finishAll([this.callsOf(socket)], signal);
    else await nextTurn();
    sayGoodbye(socket);

    const isSending = (): boolean => owesAnswers && Number(socket.bufferedAmount) > 0;
    do await waitForNetwork(GOODBYE_TIME, signal, closed.promise);
    while (this.sockets.has(socket) && isSending() && !signal.aborted);
    if (!this.sockets.has(socket)) return;
    socket.terminate?.();
    await waitForNetwork(GOODBYE_TIME, signal, closed.promise);
  }
}
