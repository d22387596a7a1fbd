import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { AbandonedHandlers, HandlerRun } from './abandoned-handlers.js';

/** How long a connection has to be silent before no request can be on its way over it. */
export const QUIET_TIME = 100;

/** One client's connection, and the responses that are open on it. */
export abstract class Connection {
  private readonly listed: ServerResponse[] = [];
  /** Of each listed response. A property on it, or a map, would cost 1% of the throughput. */
  private readonly handlers: (HandlerRun | undefined)[] = [];
  private readonly onResponseClose: (this: ServerResponse) => void;

  constructor(
    protected readonly socket: Socket,
    private readonly abandoned: AbandonedHandlers,
  ) {
    // One listener for all responses, so that a request allocates nothing.
    const release = (response: ServerResponse): void => this.release(response);
    this.onResponseClose = function (): void {
      release(this);
    };
  }

  get responses(): readonly ServerResponse[] {
    return this.listed;
  }

  /** It speaks another protocol by now. */
  get isUpgraded(): boolean {
    return false;
  }

  add(response: ServerResponse): void {
    this.listed.push(response);
    this.handlers.push(undefined);
    response.on('close', this.onResponseClose);
  }

  /** Returns whether the response is open on this connection. */
  noteRun(response: ServerResponse, handler: HandlerRun): boolean {
    const index = this.listed.indexOf(response);
    if (index >= 0) this.handlers[index] = handler;
    return index >= 0;
  }

  /** A pipelined response that never had the socket gets no `close` event. */
  onClosed(): void {
    for (const response of [...this.responses]) this.release(response);
  }

  /** Asks the client to go elsewhere next time, where the protocol can do that and still serve. */
  shed(): void {}

  /** Ends a long-lived connection as politely as its protocol allows. */
  sayGoodbye(): void {
    this.destroy();
  }

  /** An answer that this cuts off must not look whole. */
  abstract destroy(): void;

  /** Called again and again during a drain, with the time since that began. */
  abstract windDown(now: number): void;

  protected release(response: ServerResponse): void {
    const index = this.listed.indexOf(response);
    if (index < 0) return;
    takeOut(this.listed, index);
    this.abandoned.adopt(response, takeOut(this.handlers, index));
  }
}

function takeOut<T>(items: T[], index: number): T | undefined {
  return index === items.length - 1 ? items.pop() : items.splice(index, 1)[0];
}
