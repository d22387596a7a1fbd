import type { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { ignore } from '../common/promises.js';
import { QUIET_TIME } from '../http/connection.js';
import { GOING_AWAY } from '../http/http1-connection.js';
import { ClientConnection } from './client-connection.js';
import { OPEN, ping, type WebSocket } from './ws-connection.js';

interface Transport {
  readonly name: string;
  /** With polling: a poll is waiting for its answer. */
  writable: boolean;
  readonly socket?: WebSocket;
  /** With polling: the response of that poll, and a POST that is arriving. */
  readonly res?: ServerResponse | null;
  readonly dataReq?: unknown;
}

/** The socket of Engine.IO, which all namespaces of one Socket.IO client share. */
export interface EngineSocket extends EventEmitter {
  readonly transport: Transport;
  readonly upgrading: boolean;
  readonly writeBuffer: readonly { readonly type: string }[];
  close(discard?: boolean): void;
}

/** A Socket.IO client, over a WebSocket or over HTTP polling. It reconnects after this close, unlike after a `disconnect()`. */
export class SocketIoConnection extends ClientConnection {
  private isPongOwed?: () => boolean;
  private lastPoll?: ServerResponse | null;
  private hasQueuedReply = false;
  private packets = 0;

  constructor(private readonly engine: EngineSocket) {
    super();
    if (this.isPolling) engine.on('flush', () => this.noteFlush());
    // Engine.IO calls itself closed while the WebSocket may still be writing.
    engine.once('close', () => {
      const { webSocket } = this;
      if (this.socket?.destroyed === false) webSocket?.once?.('close', () => this.onClosed());
      else this.onClosed();
    });
  }

  /** Each poll may come over a new connection, so the port has to stay open for this client. */
  get isPolling(): boolean {
    return this.engine.transport.name === 'polling';
  }

  protected get socket(): Socket | undefined {
    return this.webSocket?._socket ?? undefined;
  }

  /** A polling client that has gone away collects broadcasts, so there only a reply counts. */
  protected override get hasUnwrittenData(): boolean {
    const { engine, lastPoll } = this;
    // What the app emits after the goodbye stays in that buffer.
    const hasQueued =
      this.stage !== 'closing' && engine.writeBuffer.some(({ type }) => type === 'message');
    if (!this.isPolling) return hasQueued || this.isBackedUp(this.webSocket?.bufferedAmount);
    const isWriting = lastPoll?.writableFinished === false && !lastPoll.destroyed;
    return isWriting || (hasQueued && (this.hasQueuedReply || this.isOwedReply));
  }

  protected override get input(): number {
    return super.input + this.packets;
  }

  /** A waiting poll shows that the client has all earlier answers. A close would break off a POST or an upgrade. */
  protected override get canSayGoodbye(): boolean {
    const { transport, upgrading } = this.engine;
    return !this.isPolling || (transport.writable && !transport.dataReq && !upgrading);
  }

  override noteReply(handler: string): void {
    super.noteReply(handler);
    this.hasQueuedReply = true;
  }

  destroy(): void {
    if (this.hasUnwrittenData && this.isPolling) this.lastPoll?.destroy();
    this.engine.close(true);
    this.webSocket?.terminate?.();
    if (!this.socket) this.onClosed();
  }

  protected override onDrainBegin(): void {
    const { engine, webSocket } = this;
    if (webSocket) this.isPongOwed = ping(webSocket);
    else engine.on('packet', () => this.packets++);
  }

  protected override isCatchingUp(silence: number): boolean {
    const isArriving = this.isPongOwed?.() ?? Boolean(this.engine.transport.dataReq);
    return isArriving && silence < QUIET_TIME;
  }

  /**
   * After its own `close()`, Engine.IO ignores what the client has sent until it learnt of that. So
   * we close the WebSocket below it. A write to that would be an error, so Engine.IO has to queue.
   */
  protected sayGoodbye(): void {
    const { engine, webSocket } = this;
    if (!this.socket || webSocket?.readyState !== OPEN) return engine.close();
    Reflect.defineProperty(engine.transport, 'writable', { get: () => false, set: ignore });
    webSocket.close?.(GOING_AWAY);
  }

  private get webSocket(): WebSocket | undefined {
    return this.engine.transport.socket;
  }

  private noteFlush(): void {
    this.lastPoll = this.engine.transport.res;
    this.hasQueuedReply = false;
    this.packets++;
  }
}
