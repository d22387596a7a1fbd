import dns from 'node:dns';
import { once } from 'node:events';
import { IncomingMessage, ServerResponse } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { networkInterfaces } from 'node:os';
import { PassThrough } from 'node:stream';
import { beforeAll, describe, expect, it, jest } from '@jest/globals';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway } from '@nestjs/websockets';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { createCertificate } from '../../support/certificate.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket, rawGet } from '../../support/sockets.js';
import { gate, watch } from '../../support/time.js';
import { startWebApp } from '../../support/web-app.js';

let tls: { key: string; cert: string };

beforeAll(async () => {
  tls = await createCertificate();
});

it.each(PLATFORMS)(
  'HTTPS on %s drains, past a client that never shakes hands',
  async (platform) => {
    const { get, port, journal, entered, release, beginClose } = await startWebApp({
      platform,
      tls,
    });
    const silent = await openSocket(port);
    const answer = get('/held');
    await Promise.all([entered, get('/quick')]);
    const { closed } = await beginClose();
    await silent.closed;
    release();
    expect(await answer).toMatchObject({ status: 200, headers: { connection: 'close' } });
    await closed;
    expect([journal.calls, log.warnings]).toEqual([['answer', 'stop Worker', 'stop Db'], []]);
  },
);

describe.each(['http', 'https'])("Fastify's HTTP/2 over %s", (scheme) => {
  async function start(options = {}) {
    const web = await startWebApp({
      platform: 'fastify',
      http2: true,
      tls: scheme === 'https' ? tls : undefined,
      options,
    });
    const session = connectHttp2(`${scheme}://127.0.0.1:${web.port}`, { ca: tls.cert }).on(
      'error',
      () => {},
    );
    onCleanup(() => session.destroy());
    const get = async (path: string) =>
      (await session.request({ ':path': path }).setEncoding('utf8').toArray()).join('');
    return { ...web, session, get };
  }

  it('sends GOAWAY, finishes open streams and ends long-lived streams', async () => {
    const { session, get, journal, entered, release, beginClose } = await start({
      isLongLived: ({ url }: any) => url === '/raw-events',
    });
    const answers = Promise.all([get('/held'), get('/raw-events')]);
    await Promise.all([entered, get('/quick')]);
    const goaway = once(session, 'goaway');
    const { closed } = await beginClose();
    await goaway;
    release();
    expect(await answers).toEqual(['held', 'data: 1\n\n']);
    await closed;
    expect([journal.calls, log.warnings]).toEqual([['answer', 'stop Worker', 'stop Db'], []]);
  });

  it('serves a stream that was on its way when the drain began', async () => {
    const { get, beginClose } = await start();
    await get('/quick');
    const { closed } = await beginClose();
    expect(await get('/quick')).toBe('quick');
    await closed;
    expect(log.warnings).toEqual([]);
  });

  it('waits for a handler whose stream was cancelled', async () => {
    const { session, get, journal, entered, release, beginClose } = await start();
    const stream = session.request({ ':path': '/held' }).on('error', () => {});
    await entered;
    stream.close(8);
    await get('/quick');
    const gone = once(session, 'close');
    const { closed } = await beginClose();
    await gone;
    release();
    await closed;
    expect([journal.calls, log.warnings]).toEqual([['answer', 'stop Worker', 'stop Db'], []]);
  });

  it('destroys the session at the timeout', async () => {
    const { app, get, entered } = await start({ timeoutPerShutdownPhase: 150 });
    watch(get('/held'));
    await entered;
    await app.close();
    expect(log.warnings[0]).toMatch('destroyed 1 connection, with 1 request');
  });
});

it.each([
  ['connect', 'CONNECT test:1 HTTP/1.1\r\nHost: test\r\n\r\n'],
  ['upgrade', 'GET / HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: custom\r\n\r\n'],
])('a socket taken over on %s is closed without a WebSocket frame', async (event, request) => {
  const { app, server, port } = await startWebApp({});
  server.on(event, (_, socket) => socket.write('taken over'));
  const client = await openSocket(port);
  client.socket.write(request);
  await client.receive('taken over');
  await app.close();
  expect([await client.closed, log.warnings]).toEqual(['taken over', []]);
});

it('a request that is injected without a socket is served, and does not hold the drain', async () => {
  const { app, server } = await startWebApp({ platform: 'fastify' });
  const request = Object.assign(new IncomingMessage(new PassThrough() as never), {
    method: 'GET',
    url: '/quick',
    httpVersion: '1.1',
  });
  const response = new ServerResponse(request);
  const body = new PassThrough();
  response.assignSocket(body as never);
  server.emit('request', request, response);
  expect(String(await once(body, 'data'))).toMatch('200 OK');
  await app.close();
  expect(log.warnings).toEqual([]);
});

it('Fastify on localhost drains its second server too', async () => {
  const hasIpv6 = Object.values(networkInterfaces()).some((list) =>
    list?.some(({ address }) => address === '::1'),
  );
  const second = hasIpv6 ? { address: '::1', family: 6 } : { address: '127.0.0.2', family: 4 };
  // Not every machine gives "localhost" two addresses.
  const lookup: any = dns.lookup;
  jest.spyOn(dns, 'lookup').mockImplementation(((host: string, options: any, callback: any) => {
    if (host !== 'localhost') return lookup(host, options, callback);
    if (options.all) return callback(null, [{ address: '127.0.0.1', family: 4 }, second]);
    return (callback ?? options)(null, '127.0.0.1', 4);
  }) as never);

  const { port, journal, entered, release, beginClose } = await startWebApp({
    platform: 'fastify',
    host: 'localhost',
  });
  const [busy, idle] = [
    await openSocket(port, second.address),
    await openSocket(port, second.address),
  ];
  busy.socket.write(rawGet('/held'));
  await entered;
  const { closed } = await beginClose();
  await expect(openSocket(port, second.address)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  await idle.closed;
  release();
  expect(await busy.closed).toMatch(/connection: close.*held$/is);
  await closed;
  expect(journal.calls).toEqual(['answer', 'stop Worker', 'stop Db']);
});

describe.each(PLATFORMS)('a gateway on %s', (platform) => {
  async function start(Adapter: any) {
    const connected = gate();
    const methods = {
      handleConnection: () => connected.open(),
      handleDisconnect: () => web.journal.calls.push('disconnect'),
    };
    const Gateway = defineClass('Gateway', { decorators: [WebSocketGateway()], methods });
    const web = await startWebApp({
      platform,
      providers: [Gateway],
      prepare: (app) => app.useWebSocketAdapter(new Adapter(app.getHttpServer())),
    });
    return { ...web, connected: connected.opened };
  }

  it('keeps its sockets until the requests are done, and closes them before the next phase', async () => {
    const { port, get, journal, connected, entered, release, beginClose } = await start(WsAdapter);
    const client = new WebSocket(`ws://127.0.0.1:${port}`);
    const answer = get('/held');
    await Promise.all([connected, entered, once(client, 'open')]);
    const { closed } = await beginClose();
    client.ping();
    await once(client, 'pong');

    release();
    const [[code]] = await Promise.all([once(client, 'close'), answer, closed]);
    expect([code, journal.calls, log.warnings]).toEqual([
      1001,
      ['answer', 'disconnect', 'stop Worker', 'stop Db'],
      [],
    ]);
  });

  it('does not wait for a client that ignores the close', async () => {
    const { app, port, journal, connected } = await start(WsAdapter);
    const client = new WebSocket(`ws://127.0.0.1:${port}`);
    onCleanup(() => client.terminate());
    await Promise.all([connected, once(client, 'open')]);
    client.pause();
    await app.close();
    expect([journal.calls, log.warnings]).toEqual([['disconnect', 'stop Worker', 'stop Db'], []]);
  });

  it.each(['websocket', 'polling'])(
    'of Socket.IO disconnects a client on %s',
    async (transport) => {
      const { app, port, journal, connected } = await start(IoAdapter);
      const client = io(`http://127.0.0.1:${port}`, {
        transports: [transport],
        reconnection: false,
      });
      onCleanup(() => client.close());
      await Promise.all([connected, once(client as never, 'connect')]);
      await Promise.all([once(client as never, 'disconnect'), app.close()]);
      expect([journal.calls, log.warnings]).toEqual([['disconnect', 'stop Worker', 'stop Db'], []]);
    },
  );
});
