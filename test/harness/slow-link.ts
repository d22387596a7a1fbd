// A TCP proxy on loopback that acts like a slow, distant or broken network.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';

// Taken at load, so that the link keeps real time while a test has faked the timers.
const [sleep, now] = [setTimeout, performance.now.bind(performance)];

/** How much the link takes from a sender ahead of the receiver, as a router's queue does. */
const QUEUE_BYTES = 64 * 1024;
const PACKET_BYTES = 1400;

export interface LinkOptions {
  /** In bytes per second, for each connection and direction. By default there is no limit. */
  bandwidth?: number;
  /** In milliseconds, for each direction. A round trip takes twice this. */
  delay?: number;
  /** False for a proxy that ends both directions when the target ends its own, as many do. */
  halfOpen?: boolean;
}

export class SlowLink {
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ allowHalfOpen: true, noDelay: true }, (client) =>
    this.accept(client),
  );
  private frozen?: { thawed: Promise<void>; thaw: () => void };
  /** Clients connect here. */
  port = 0;

  private constructor(
    private readonly targetPort: number,
    private readonly options: LinkOptions,
  ) {}

  /** Opens a link to a port of 127.0.0.1. */
  static async open(targetPort: number, options: LinkOptions = {}) {
    const link = new SlowLink(targetPort, options);
    await link.up();
    return link;
  }

  /** Nothing passes any more, not even a close, and no side is told. New connections are accepted, and hang. */
  freeze() {
    let thaw!: () => void;
    this.frozen ??= { thawed: new Promise<void>((resolve) => (thaw = resolve)), thaw };
  }

  /** What was held goes on. */
  thaw() {
    this.frozen?.thaw();
    this.frozen = undefined;
  }

  /** Resets every connection, and refuses new ones. Also call it to clean up. */
  async down() {
    const closed = this.server.listening && once(this.server.close(), 'close');
    this.sockets.forEach(reset);
    this.thaw();
    await closed;
  }

  /** Accepts connections again, on the same port. */
  async up() {
    await once(this.server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = (this.server.address() as AddressInfo).port;
  }

  private accept(client: Socket) {
    const allowHalfOpen = this.options.halfOpen ?? true;
    const target = connect({
      host: '127.0.0.1',
      port: this.targetPort,
      allowHalfOpen,
      noDelay: true,
    });
    for (const socket of [client, target]) {
      this.sockets.add(socket);
      socket.on('close', () => this.sockets.delete(socket));
    }
    this.carry(client, target);
    this.carry(target, client);
  }

  /** One direction. A reset overtakes the data in the queue, as it does for the data in a kernel. */
  private carry(from: Socket, to: Socket) {
    const { bandwidth = Infinity, delay = 0 } = this.options;
    let queue = Promise.resolve();
    let [queuedBytes, freeAt] = [0, 0];
    const enqueue = (bytes: number, deliver: () => unknown) => {
      freeAt = Math.max(freeAt, now()) + (bytes / bandwidth) * 1000;
      const dueAt = freeAt + delay;
      queue = queue.then(async () => {
        if (dueAt > now() && !to.destroyed) await sleep(dueAt - now());
        await this.frozen?.thawed;
        if (!to.destroyed) await deliver();
      });
    };
    const send = async (packet: Buffer) => {
      await new Promise((resolve) => to.write(packet, resolve));
      if ((queuedBytes -= packet.length) < QUEUE_BYTES) from.resume();
    };

    from.on('data', (chunk: Buffer) => {
      if ((queuedBytes += chunk.length) >= QUEUE_BYTES) from.pause();
      const size = bandwidth === Infinity ? chunk.length : PACKET_BYTES;
      for (let start = 0; start < chunk.length; start += size) {
        const packet = chunk.subarray(start, start + size);
        enqueue(packet.length, () => send(packet));
      }
    });
    from.on('end', () => enqueue(0, () => to.end()));
    from.on('error', () => void Promise.resolve(this.frozen?.thawed).then(() => reset(to)));
  }
}

function reset(socket: Socket) {
  // Node can reset only a socket that is connected, and not in the middle of its close.
  if (socket.connecting || socket.writableEnded) socket.destroy();
  else if (!socket.destroyed) socket.resetAndDestroy();
}
