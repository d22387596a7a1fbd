import type { Server, Socket } from 'node:net';
import { type Handler, intercept } from '../common/intercept.js';
import { ignore } from '../common/promises.js';
import { nextTurn } from '../common/timers.js';

/** Linux keeps no longer queue by default. Whatever comes after these has connected during the drain. */
const LONGEST_QUEUE = 4096;

/**
 * Closing a listening socket resets the connections that the kernel has queued for it, and in a busy
 * process they wait there for long. This accepts them all. Node takes one for each turn of the event
 * loop, so they are held back from the server, or their handlers would slow down every turn.
 */
export class AcceptQueue {
  private readonly accepted: { server: Server; socket: Socket }[] = [];
  private readonly restorers: (() => void)[];

  constructor(servers: readonly Server[]) {
    this.restorers = servers.map((server) =>
      intercept(server as unknown as { emit: Handler }, 'emit', (emit, args) => {
        if (args[0] !== 'connection') return emit(...args);
        const socket = (args[1] as Socket).on('error', ignore);
        return this.accepted.push({ server, socket }) > 0;
      }),
    );
  }

  /** Resolves after a whole turn of the event loop in which no connection was accepted. */
  async empty(): Promise<void> {
    await nextTurn();
    let count: number;
    do {
      count = this.accepted.length;
      await nextTurn();
    } while (this.accepted.length > count && this.accepted.length < LONGEST_QUEUE);
  }

  /** Hands the connections to their servers. */
  release(): void {
    this.restorers.splice(0).forEach((restore) => restore());
    for (const { server, socket } of this.accepted.splice(0)) {
      if (!socket.destroyed) server.emit('connection', socket.off('error', ignore));
    }
  }
}
