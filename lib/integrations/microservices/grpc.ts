import { wait } from '../../common/wait.js';
import type { Answer } from '../../entrances/answers.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface GrpcServer extends TransportServer {
  readonly grpcClient: { tryShutdown(callback: () => void): void; forceShutdown(): void };
}

/** It is readable if its client streams, and writable if its handler does. */
interface GrpcCall {
  readonly readableEnded?: boolean;
  readonly write?: unknown;
  once?(event: 'close', listener: () => void): unknown;
}

export class GrpcSource extends TransportSource<GrpcServer> {
  protected override readonly listensOnPort = true;
  protected override readonly needsWhenListening = ['grpcClient'];

  private readonly uploads = new Map<GrpcCall, HandlerCounter>();

  protected override describeAnswer(handler: HandlerCounter, args: readonly unknown[]): Answer {
    const call = (args[2] ?? args[0]) as GrpcCall | undefined;
    if (call?.readableEnded === false) {
      this.uploads.set(call, handler);
      call.once?.('close', () => this.uploads.delete(call));
    }
    return { handler, isStream: call?.write ? 'always' : undefined };
  }

  protected async drainTransport({ signal, streamTime }: DrainLimit): Promise<void> {
    const grpc = this.server.grpcClient;
    const closed = new Promise<void>((resolve) => grpc.tryShutdown(() => resolve()));
    const timeout = this.server.options?.gracefulShutdown ? undefined : streamTime;
    await wait(closed, { signal, timeout });
    // A client that is still streaming by now may never end.
    this.uploads.forEach((handler, call) => {
      if (call.readableEnded !== false) return;
      this.entrance.noteCutStream(handler.name, 'Let its client end it sooner.');
      handler.giveUp();
    });
    await this.entrance.finish(signal);
    grpc.forceShutdown();
  }
}
