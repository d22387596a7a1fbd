import { EventEmitter, once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';

export interface LoadOptions {
  port: number;
  clients: number;
  path: string;
  body?: string;
}

const LONGEST_RUN = 120_000;

/** Busy keep-alive clients on loopback. Each goes on until it cannot connect, or `stop()`. */
export class Load {
  succeeded = 0;
  /** An error status, or a reset on a connection that was already served. */
  readonly failures: string[] = [];
  /** Clients that ended because a new connection was refused or reset. */
  turnedAway = 0;
  readonly finished: Promise<unknown>;
  private readonly progress = new EventEmitter();
  private deadline = Date.now() + LONGEST_RUN;

  constructor(private readonly options: LoadOptions) {
    this.finished = Promise.all(Array.from({ length: options.clients }, () => this.runClient()));
  }

  async waitForMore(requests: number) {
    const target = this.succeeded + requests;
    const gaveUp = this.finished.then(() => true);
    while (this.succeeded < target) {
      if ((await Promise.race([once(this.progress, 'success'), gaveUp])) === true) {
        throw new Error(`The clients gave up: ${this.failures.join(', ')}`);
      }
    }
  }

  stop() {
    this.deadline = 0;
    return this.finished;
  }

  private async runClient() {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    while (Date.now() < this.deadline && (await this.send(agent)));
    agent.destroy();
  }

  private async send(agent: Agent) {
    const { port, path, body } = this.options;
    const headers = body ? { 'content-type': 'application/json' } : {};
    const outgoing = request({
      host: '127.0.0.1',
      port,
      path,
      agent,
      headers,
      method: body ? 'POST' : 'GET',
    });
    try {
      const [response] = (await once(outgoing.on('error', () => {}).end(body), 'response')) as [
        IncomingMessage,
      ];
      await response.toArray();
      if ((response.statusCode as number) >= 400) {
        this.failures.push(`status ${response.statusCode}`);
      } else this.progress.emit('success', ++this.succeeded);
      return true;
    } catch (error) {
      if (outgoing.reusedSocket) this.failures.push(String((error as NodeJS.ErrnoException).code));
      else this.turnedAway++;
      return outgoing.reusedSocket;
    }
  }
}
