import { Deferred } from '../common/deferred.js';
import { nextTurn, pause } from '../common/waiting.js';
import type { DrainLimit } from '../intake/entrance.js';
import { HandlerEntrance } from '../intake/handler-entrance.js';
import { GOING_AWAY } from '../intake/http/http1-connection.js';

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

/** An entrance with lasting connections, each of which is closed once its own work is done. */
export abstract class SocketEntrance extends HandlerEntrance {
  private readonly sockets = new Map<ClientSocket, Deferred>();

  protected get hasClients(): boolean {
    return this.sockets.size > 0;
  }

  protected addClient(socket: ClientSocket): void {
    if (this.sockets.has(socket) || typeof socket.once !== 'function') return;
    const closed = new Deferred();
    this.sockets.set(socket, closed);
    socket.once('close', () => {
      this.sockets.delete(socket);
      closed.resolve();
    });
  }

  protected async closeClients(limit: DrainLimit): Promise<void> {
    this.takeNoMore();
    await Promise.all(
      Array.from(this.sockets, ([socket, closed]) => this.closeClient(socket, closed, limit)),
    );
  }

  private async closeClient(
    socket: ClientSocket,
    closed: Deferred,
    { signal }: DrainLimit,
  ): Promise<void> {
    const owesAnswers = this.work.has(socket);
    if (owesAnswers) await this.work.finish(signal, socket);
    else await nextTurn();
    sayGoodbye(socket);

    const isSending = (): boolean => owesAnswers && Number(socket.bufferedAmount) > 0;
    do await pause(GOODBYE_TIME, signal, closed.promise);
    while (this.sockets.has(socket) && isSending() && !signal.aborted);
    if (!this.sockets.has(socket)) return;
    socket.terminate?.();
    await pause(GOODBYE_TIME, signal, closed.promise);
  }
}
