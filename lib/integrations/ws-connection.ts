import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { QUIET_TIME } from '../http/connection.js';
import { GOING_AWAY } from '../http/http1-connection.js';
import { ClientConnection } from './client-connection.js';

export const OPEN = 1;

/** The package ws gives a close this long to write its data, and plain Nest waits for that close. */
export const WS_CLOSE_TIMEOUT = 30_000;

/** A socket of the package ws. The client of another adapter may have less. */
export interface WebSocket extends Partial<EventEmitter> {
  readonly _socket?: Socket | null;
  readonly readyState?: number;
  readonly bufferedAmount?: number;
  readonly protocol?: string;
  ping?(): void;
  close?(status?: number): unknown;
  terminate?(): unknown;
}

/** A pong comes behind all that the client has sent before. Returns whether the client still owes it. */
export function ping(webSocket: WebSocket): () => boolean {
  let isOwed = webSocket.readyState === OPEN && typeof webSocket.ping === 'function';
  if (isOwed) {
    webSocket.once?.('pong', () => (isOwed = false));
    webSocket.ping?.();
  }
  return () => isOwed;
}

export class WsConnection extends ClientConnection {
  /** False for the client of an adapter that has no events. */
  readonly reportsClose: boolean;

  constructor(protected readonly webSocket: WebSocket) {
    super();
    this.reportsClose = typeof webSocket.once === 'function';
    webSocket.once?.('close', () => this.onClosed());
  }

  protected get socket(): Socket | undefined {
    return this.webSocket._socket ?? undefined;
  }

  /** `bufferedAmount` includes the data that waits for compression. */
  protected override get hasUnwrittenData(): boolean {
    return this.isBackedUp(this.webSocket.bufferedAmount);
  }

  destroy(): void {
    const { webSocket, socket } = this;
    if (webSocket.terminate) webSocket.terminate();
    else if (this.stage !== 'closing') webSocket.close?.(GOING_AWAY);
    // With ws, the `close` event follows, and the drain has to wait for the handlers that it calls.
    if (!socket) this.onClosed();
  }

  protected sayGoodbye(): void {
    this.webSocket.close?.(GOING_AWAY);
    if (!this.reportsClose) this.onClosed();
  }
}

/** The client of a gateway, whose messages are all run until the socket closes. */
export class GatewayWsConnection extends WsConnection {
  private isPongOwed?: () => boolean;

  /**
   * Undoes what `sayGoodbye()` does to `readyState`. Call it before a handler runs, since a handler has
   * to see the true state.
   */
  restoreReadyState(): void {
    if (this.stage === 'closing') Reflect.deleteProperty(this.webSocket, 'readyState');
  }

  protected override onDrainBegin(): void {
    this.isPongOwed = ping(this.webSocket);
  }

  protected override isCatchingUp(silence: number): boolean {
    return this.isPongOwed?.() === true && silence < QUIET_TIME;
  }

  /**
   * The client goes on sending until our goodbye reaches it, and Nest 12 ignores the messages of a
   * socket that is not open. So the socket looks open while Nest checks that.
   */
  protected override sayGoodbye(): void {
    const { webSocket } = this;
    const isOurClose = webSocket.readyState === OPEN;
    super.sayGoodbye();
    if (!isOurClose || !this.socket) return;
    const looksOpen = { value: OPEN, configurable: true };
    webSocket.prependListener?.('message', () =>
      Reflect.defineProperty(webSocket, 'readyState', looksOpen),
    );
    webSocket.on?.('message', () => this.restoreReadyState());
  }
}
