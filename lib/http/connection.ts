import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { AbandonedHandlers, HandlerRun } from './abandoned-handlers.js';

/** How long a connection has to be silent before no request can be on its way over it. */
export const QUIET_TIME = 100;

interface OpenResponse {
  readonly response: ServerResponse;
  /** Set once its handler has begun. */
  handler?: HandlerRun;
}

/** One client's connection, and the responses that are open on it. */
export abstract class Connection {
  /** HTTP/1 seldom has more than one, and a `Map` would cost each request more. */
  private readonly open: OpenResponse[] = [];

  constructor(
    protected readonly socket: Socket,
    private readonly abandoned: AbandonedHandlers,
  ) {}

  get responses(): ServerResponse[] {
    return this.open.map(({ response }) => response);
  }

  /** It speaks another protocol by now. */
  get isUpgraded(): boolean {
    return false;
  }

  add(response: ServerResponse): void {
    this.open.push({ response, handler: undefined });
    response.on('close', () => this.release(response));
  }

  /** Returns whether the response is open on this connection. */
  noteRun(response: ServerResponse, handler: HandlerRun): boolean {
    const entry = this.open.find((each) => each.response === response);
    if (entry) entry.handler = handler;
    return entry !== undefined;
  }

  /** A pipelined response that never had the socket gets no `close` event. */
  onClosed(): void {
    for (const response of this.responses) this.release(response);
  }

  /** Asks the client to go elsewhere next time, where the protocol can do that and still serve. */
  discourageKeepAlive(): void {}

  /** Ends a long-lived connection as politely as its protocol allows. */
  sayGoodbye(): void {
    this.destroy();
  }

  /** An answer that this cuts off must not look whole. */
  abstract destroy(): void;

  /** Called again and again during a drain, with the time since that began. */
  abstract windDown(now: number): void;

  protected release(response: ServerResponse): void {
    const index = this.open.findIndex((each) => each.response === response);
    if (index >= 0) this.abandoned.adopt(response, this.open.splice(index, 1)[0].handler);
  }
}
