import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { ignore } from '../../common/deferred.js';
import type { AbandonedHandlers } from './abandoned-handlers.js';
import { isEventStream, isLongPoll } from './responses.js';

/** How long a connection has to be silent before no request can be on its way over it. */
export const QUIET_TIME = 100;

/** One client's connection, and the responses that are open on it. */
export abstract class Connection {
  protected readonly responses: ServerResponse[] = [];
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

  /** Long-lived connections do not hold the drain, and are closed at its end. */
  get isLongLived(): boolean {
    return this.responses.length > 0 && this.responses.every(isLongPoll);
  }

  get openRequests(): number {
    return this.responses.length;
  }

  add(response: ServerResponse): void {
    this.responses.push(response);
    response.on('close', this.onResponseClose);
  }

  /** A pipelined response that never had the socket gets no `close` event. */
  onClosed(): void {
    for (const response of [...this.responses]) this.release(response);
  }

  /** Called again and again during a drain. */
  sweep(now: number): void {
    for (const response of this.responses) {
      // The source may write once more before it learns of the end.
      if (!response.writableEnded && isEventStream(response)) response.on('error', ignore).end();
    }
    this.windDown(now);
  }

  /** Ends a long-lived connection as politely as its protocol allows. */
  sayGoodbye(): void {
    this.destroy();
  }

  destroy(): void {
    this.socket.destroy();
  }

  /** Called once, when a drain begins. */
  abstract beginDrain(now: number): void;

  protected abstract windDown(now: number): void;

  protected release(response: ServerResponse): void {
    const { responses } = this;
    const index = responses.indexOf(response);
    if (index < 0) return;
    if (index === responses.length - 1) responses.pop();
    else responses.splice(index, 1);
    this.abandoned.adopt(response);
  }
}
