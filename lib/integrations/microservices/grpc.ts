import type { Http2Server, ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { type Handler, intercept } from '../../common/intercept.js';
import { Deferred } from '../../common/promises.js';
import { wait } from '../../common/wait.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import { ClientConnections, readWaitingInput } from '../client-connections.js';
import type { IntegrationContext } from '../integration.js';
import { GrpcConnection } from './grpc-connection.js';
import { GrpcStreams, type MethodKind } from './grpc-streams.js';
import { watchSockets } from './tls-handshake.js';
import { type TransportServer, TransportSource } from './transport-source.js';

/** The server of grpc-js. */
interface GrpcJsServer {
  readonly http2Servers?: ReadonlyMap<Http2Server, unknown>;
  /** Its name before version 1.10. */
  readonly http2ServerList?: readonly { readonly server: Http2Server }[];
  tryShutdown(callback: () => void): void;
  forceShutdown(): void;
}

interface GrpcServer extends TransportServer {
  readonly grpcClient: GrpcJsServer;
  createClient(...args: unknown[]): Promise<GrpcJsServer>;
  createServiceMethod(handler: unknown, kind: MethodKind, ...rest: unknown[]): Handler;
}

export class GrpcSource extends TransportSource<GrpcServer> {
  protected override readonly listensOnPort = true;
  protected override readonly needsWhenListening = ['grpcClient'];
  private readonly connections = new ClientConnections(this.entrance);
  private readonly grpcStreams = new GrpcStreams(this.streams);

  constructor(name: string, server: GrpcServer, app: IntegrationContext) {
    super(name, server, app);
    intercept(server, 'createClient', async (create, args) => {
      const grpc = await create(...args);
      const list = grpc.http2ServerList?.map((each) => each.server);
      for (const each of grpc.http2Servers?.keys() ?? list ?? []) this.watchSessions(each);
      return grpc;
    });
    // A call does not show its kind: grpc-js gives a unary one the class of a stream.
    intercept(server, 'createServiceMethod', (create, args) => {
      const [method, kind] = [create(...args), args[1]];
      return kind.requestStream || kind.responseStream
        ? this.grpcStreams.watch(method, kind)
        : method;
    });
  }

  get isBusy(): boolean {
    return this.connections.isBusy;
  }

  /** Before Nest 12, `gracefulShutdown` has no limit. */
  override get plainNestWait(): number {
    const { options, normalizeGracePeriod } = this.server;
    return options?.gracefulShutdown && !normalizeGracePeriod ? Infinity : super.plainNestWait;
  }

  /** A GOAWAY would refuse the calls that wait in the kernel. */
  prepareDrain(): Promise<void> | undefined {
    return this.connections.isEmpty ? undefined : readWaitingInput();
  }

  override cut(): void {
    super.cut();
    this.grpcStreams.releaseStuckHandlers();
    this.connections.cut();
  }

  protected override follow(
    counter: HandlerCounter,
    handler: Handler,
    self: unknown,
    args: readonly unknown[],
  ): Promise<unknown> {
    const stream = this.grpcStreams.of(args[2] ?? args[0]);
    if (!stream) return super.follow(counter, handler, self, args);
    return stream.run(counter, args[0], () => Reflect.apply(handler, self, args));
  }

  protected async drainTransport(limit: DrainLimit): Promise<void> {
    const grpc = this.server.grpcClient;
    const closed = new Deferred();
    this.grpcStreams.beginDrain(limit);
    grpc.tryShutdown(() => closed.resolve());
    await this.connections.drain(limit);
    await wait(closed.promise, { signal: limit.signal });
    grpc.forceShutdown();
  }

  /** Pairs each HTTP/2 session with its socket. Node makes the session while the server emits the socket. */
  private watchSessions(server: Http2Server): void {
    let arriving: Socket | undefined;
    watchSockets(server, this.connections, (socket) => (arriving = socket));
    server.on('session', (session: ServerHttp2Session) => {
      if (arriving) this.connections.add(new GrpcConnection(arriving, session));
      arriving = undefined;
    });
  }
}
