// gRPC with large replies, slow links, and streams in both directions.
import { credentials, loadPackageDefinition, ServerCredentials } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { describe, expect, it } from '@jest/globals';
import { Controller, UseInterceptors } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall, GrpcStreamMethod, Transport } from '@nestjs/microservices';
import { interval, type Observable, Subject } from 'rxjs';
import { map, take } from 'rxjs/operators';
import { freePorts } from '../harness/ports.js';
import { createCertificate } from '../support/certificate.js';
import { onCleanup } from '../support/cleanup.js';
import { beginClose, Scene } from '../support/entrances.js';
import { createHttpApp, type HttpAppSpec } from '../support/http.js';
import { MEGABYTE, openLink, repeat, until } from '../support/links.js';
import { log } from '../support/log.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { openSocket } from '../support/sockets.js';
import { pass, sleep, timeOf, useFakeTimers } from '../support/time.js';

const GRPC = 'gRPC microservice';
const PROTO = 'test/fixtures/streams.proto';
const { Streams }: any = loadPackageDefinition(loadSync(PROTO)).streams;

/** A call resolves to its status code, and to the messages that it got. */
function clientOf(port: number, ca?: string) {
  const client = new Streams(
    `127.0.0.1:${port}`,
    ca ? credentials.createSsl(Buffer.from(ca)) : credentials.createInsecure(),
    { 'grpc.enable_http_proxy': 0, 'grpc.use_local_subchannel_pool': 1 },
  );
  onCleanup(() => client.close());
  return (method: string, item?: object) => {
    const got: any[] = [];
    const onReply = client[method].responseStream
      ? []
      : [(_: unknown, reply: any) => reply && got.push(reply)];
    const call = client[method](...(item ? [item] : []), ...onReply);
    call.on('data', (each: any) => got.push(each)).on('error', () => {});
    const ended = new Promise<{ code: number; got: any[] }>((resolve) =>
      call.on('status', ({ code }: any) => setImmediate(() => resolve({ code, got }))),
    );
    return { call, ended };
  };
}

async function start(spec: HttpAppSpec = {}, extra = {}) {
  const scene = new Scene();
  const [port] = await freePorts(1);
  const counts = { begun: 0 };

  @Controller()
  class Calls {
    @GrpcMethod('Streams')
    @UseInterceptors({ intercept: (_, next) => next.handle() })
    async request({ time, size = 0 }: any) {
      counts.begun++;
      await (time ? sleep(time) : scene.released.opened);
      return { data: Buffer.alloc(size) };
    }
    @GrpcMethod('Streams')
    watch({ time, count = Infinity }: any) {
      counts.begun++;
      return interval(time).pipe(
        take(count),
        map(() => ({})),
      );
    }
    /** As in Nest's manual, it subscribes without an error callback. It takes `time` after the last item. */
    @GrpcStreamMethod('Streams')
    upload(items: Observable<any>) {
      counts.begun++;
      const reply = new Subject();
      let [count, time] = [0, 0];
      items.subscribe({
        next: (item) => (count++, (time = item.time)),
        complete: () => void sleep(time).then(() => (reply.next({ count }), reply.complete())),
      });
      return reply.asObservable();
    }
    @GrpcStreamCall('Streams')
    rawUpload(call: any, reply: any) {
      counts.begun++;
      let [count, time] = [0, 0];
      call.on('data', (item: any) => (count++, (time = item.time)));
      call.on('end', () => void sleep(time).then(() => reply(null, { count })));
    }
    @GrpcStreamMethod('Streams')
    chat(items: Observable<unknown>) {
      counts.begun++;
      return items;
    }
    @GrpcStreamCall('Streams')
    rawChat(call: any) {
      counts.begun++;
      call.on('data', (item: any) => call.write(item)).on('end', () => call.end());
    }
  }

  const app = await createHttpApp({ ...spec, controllers: [Calls], providers: [scene.Db] });
  app.connectMicroservice({
    transport: Transport.GRPC,
    options: { url: `127.0.0.1:${port}`, package: 'streams', protoPath: PROTO, ...extra },
  });
  await (await app.startAllMicroservices()).init();
  scene.take();
  const begun = (count = 1) => until(() => counts.begun >= count);
  return { app, scene, port, begun };
}

const cuts = () => log.warnings.filter((line) => line.includes('has cut a stream'));
const secondsOf = async (closed: Promise<unknown>) => Math.floor((await timeOf(closed)) / 1000);

describe('replies', () => {
  it.each([
    [20, MEGABYTE, 0],
    [1, 200_000, 25],
  ])('%i of %i bytes arrive over a link with a delay of %i ms', async (count, size, delay) => {
    const { app, scene, port, begun } = await start();
    const call = clientOf((await openLink(port, { delay })).port);
    const calls = Array.from({ length: count }, () => call('request', { size }).ended);
    await begun(count);
    const { closed } = await beginClose(app, GRPC);
    scene.released.open();
    await closed;
    const sizes = (await Promise.all(calls)).map(({ got }) => got[0]?.data.length);
    expect([sizes, log.warnings]).toEqual([Array(count).fill(size), []]);
  });

  it('arrive over TLS, and a silent client in its handshake does not hold the drain', async () => {
    const { key, cert } = await createCertificate();
    const pair = { private_key: Buffer.from(key), cert_chain: Buffer.from(cert) };
    const { app, scene, port, begun } = await start(
      {},
      { credentials: ServerCredentials.createSsl(null, [pair]) },
    );
    const { ended } = clientOf(port, cert)('request', { size: MEGABYTE });
    await Promise.all([begun(), openSocket(port)]);
    useFakeTimers();
    const { closed } = await beginClose(app, GRPC);
    scene.released.open();
    const { got } = await ended;
    expect([got[0].data.length, (await secondsOf(closed)) < 2, log.warnings]).toEqual([
      MEGABYTE,
      true,
      [],
    ]);
  });

  it('that a client never reads are lost after 10 s', async () => {
    const { app, scene, port, begun } = await start();
    const link = await openLink(port);
    const call = clientOf(link.port);
    [1, 2].forEach(() => call('request', { size: MEGABYTE }));
    await begun(2);
    link.freeze();
    useFakeTimers();
    scene.released.open();
    expect([await secondsOf(app.close()), log.losses]).toEqual([
      10,
      [expect.stringContaining('a reply of /streams.Streams/Request (2 times)')],
    ]);
  });
});

it('a new call fails as UNAVAILABLE', async () => {
  const { app, scene, port, begun } = await start();
  const call = clientOf(port);
  const first = call('request', {}).ended;
  await begun();
  await beginClose(app, GRPC);
  const { code } = await call('request', { time: 1 }).ended;
  scene.released.open();
  expect([code, (await first).code]).toEqual([14, 0]);
});

it.each([false, true])(
  'an idle client that is silent costs about a second (gracefulShutdown: %s)',
  async (gracefulShutdown) => {
    const { app, port } = await start({}, { gracefulShutdown });
    const link = await openLink(port);
    await clientOf(link.port)('request', { time: 1 }).ended;
    link.freeze();
    useFakeTimers();
    expect([(await secondsOf(app.close())) < 2, log.warnings]).toEqual([true, []]);
  },
);

describe('a slow call', () => {
  async function closeUnder(time: number, extra = {}, spec: HttpAppSpec = {}) {
    const { app, port, begun } = await start(spec, extra);
    useFakeTimers();
    const { ended } = clientOf(port)('request', { time });
    await begun();
    const seconds = await secondsOf(app.close());
    return [(await ended).code, seconds, log.losses.length];
  }
  const graceful = { gracefulShutdown: true, gracePeriod: 20_000 };

  it('behind an interceptor is no stream, and gets 10 s', async () => {
    expect(await closeUnder(9000)).toEqual([0, 9, 0]);
  });

  it('is lost after that, and fails as UNAVAILABLE', async () => {
    expect(await closeUnder(60_000)).toEqual([14, 10, 1]);
  });

  it.each([true, false])('gets more with gracefulShutdown (plain Nest: %s)', async (plain) => {
    expect(await closeUnder(15_000, graceful, { plain })).toEqual([0, 15, 0]);
  });

  it.each([true, false])(
    'has the limit of gracePeriod from Nest 12 on (plain Nest: %s)',
    async (plain) => {
      const [code, seconds] = await closeUnder(30_000, graceful, { plain });
      expect([code === 0, seconds]).toEqual(NEST_MAJOR < 12 ? [true, 30] : [false, 20]);
    },
  );
});

describe("a handler's stream", () => {
  it.each([
    ['of ten values in 2 s is sent whole', { time: 200, count: 10 }, 0, 2],
    ['may take 5 s for its first value', { time: 5000, count: 1 }, 0, 5],
    ['that never ends is cut after 8 s', { time: 200 }, 14, 8],
    ['that never sends is cut after 8 s', { time: 60_000 }, 14, 8],
    ['is cut after 3 s of silence', { time: 4000 }, 14, 7],
  ])('%s', async (_, item, code, seconds) => {
    const { app, port, begun } = await start();
    useFakeTimers();
    const { ended } = clientOf(port)('watch', item);
    await begun();
    expect([await secondsOf(app.close()), (await ended).code, cuts().length, log.losses]).toEqual([
      seconds,
      code,
      code === 0 ? 0 : 1,
      [],
    ]);
  });

  it('to a client that has gone away is ended, and not waited for to the end', async () => {
    const { app, port, begun } = await start();
    const link = await openLink(port);
    useFakeTimers();
    clientOf(link.port)('watch', { time: 4000 });
    await begun();
    link.freeze();
    expect([await secondsOf(app.close()), cuts().length, log.losses]).toEqual([7, 1, []]);
  });
});

describe.each(['upload', 'rawUpload', 'chat', 'rawChat'])("a client's stream to %s", (method) => {
  async function startSending(item: object = { time: 1 }) {
    const { app, port, begun } = await start();
    useFakeTimers();
    const { call, ended } = clientOf(port)(method);
    call.write(item);
    await begun();
    await pass(1);
    return { app, call, ended };
  }

  it('goes on while it sends', async () => {
    const { app, call, ended } = await startSending();
    const closed = app.close();
    for (let sent = 1; sent < 4; sent++) await pass(2000).then(() => call.write({ time: 1 }));
    call.end();
    await timeOf(closed);
    const { code, got } = await ended;
    expect([code, got[0].count ?? got.length, cuts(), log.losses]).toEqual([0, 4, [], []]);
  });

  it.each([
    ['is silent for 3 s', 60_000, 3],
    ['never ends', 200, 8],
  ])('is cut if it %s', async (_, every, seconds) => {
    const { app, call, ended } = await startSending();
    repeat(every, () => call.write({ time: 1 }));
    expect([await secondsOf(app.close()), (await ended).code, cuts(), log.losses]).toEqual([
      seconds,
      14,
      [expect.stringContaining(`Calls.${method}`)],
      [],
    ]);
  });

  it('that was cancelled earlier does not hold the drain', async () => {
    const { app, call, ended } = await startSending();
    call.cancel();
    await ended;
    await pass(1);
    expect([await secondsOf(app.close()), log.warnings]).toEqual([0, []]);
  });

  if (/chat/i.test(method)) return;
  it('is ordinary work once it is complete', async () => {
    const { app, call, ended } = await startSending({ time: 9000 });
    call.end();
    await timeOf(app.close());
    expect([(await ended).code, cuts(), log.losses]).toEqual([0, [], []]);
  });
});
