import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { type AddressInfo, connect, createServer } from 'node:net';
import { describe, expect, it, jest } from '@jest/globals';
import { All, Controller, Get, Res } from '@nestjs/common';
import { rejectionOf } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { createHttpApp, PLATFORMS, readAnswer } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket, rawGet } from '../../support/sockets.js';
import { advance, gate, settle, useFakeTimers, watch } from '../../support/time.js';
import { startWebApp } from '../../support/web-app.js';

/** `/stream` sends one event, and the last when the test says so. `/poll` never answers. */
async function startStreaming(spec: Parameters<typeof startWebApp>[0]) {
  const [finished, polled] = [gate(), gate()];
  @Controller()
  class Streams {
    @All('stream')
    async stream(@Res() reply: any) {
      const response = reply.raw ?? reply;
      response.writeHead(200, { 'Content-Type': 'text/event-stream' });
      response.write('data: first\n\n');
      await finished.opened;
      response.end('data: last\n\n');
    }

    @Get('poll/:name')
    poll() {
      polled.open();
      return finished.opened;
    }
  }
  const web = await startWebApp({ ...spec, controllers: [Streams] });
  return { ...web, finish: finished.open, polled: polled.opened };
}

const WHOLE = 'data: first\n\ndata: last\n\n';

describe.each(PLATFORMS)('on %s', (platform) => {
  it.each([
    ['POST', undefined, WHOLE],
    ['GET', false, WHOLE],
    ['GET', undefined, WHOLE],
    ['GET', true, 'data: first\n\n'],
    ['POST', true, 'data: first\n\n'],
  ])(
    'an event stream in answer to a %s, with isLongLived giving %s, is %j',
    async (method, verdict, body) => {
      const isLongLived = jest.fn(({ url }: any) => (url === '/stream' ? verdict : undefined));
      const web = await startStreaming({ platform, options: { isLongLived } });
      const answer = readAnswer(await web.open('/stream', { method }));
      expect(isLongLived).not.toHaveBeenCalled();
      const { closed } = await web.beginClose();
      if (body === WHOLE) web.finish();
      await closed;
      expect([(await answer).body, isLongLived.mock.calls.length, log.warnings]).toEqual([
        body,
        1,
        [],
      ]);
    },
  );

  it('a long-lived request without an answer is closed after the last other request', async () => {
    const web = await startStreaming({
      platform,
      options: { isLongLived: ({ url }) => url!.startsWith('/poll') },
    });
    const poll = web.get('/poll/a').catch((error) => web.journal.calls.push(error.code));
    const answer = web.get('/held');
    await Promise.all([web.polled, web.entered]);
    const { closed } = await web.beginClose();
    web.release();
    await Promise.all([poll, answer, closed]);
    expect([web.journal.calls, log.warnings]).toEqual([
      ['answer', 'ECONNRESET', 'stop Worker', 'stop Db'],
      [],
    ]);
  });

  it('an isLongLived that throws is logged once, and counts as undefined', async () => {
    const isLongLived = () => {
      throw new Error('oops');
    };
    const web = await startStreaming({ platform, options: { isLongLived } });
    const answer = readAnswer(await web.open('/stream?token=secret'));
    const { closed } = await web.beginClose();
    web.finish();
    await closed;
    expect([(await answer).body, log.errors]).toEqual([
      WHOLE,
      ['isLongLived threw for GET /stream: oops'],
    ]);
  });

  it('an answer that the timeout cuts does not look whole, also over HTTP/1.0', async () => {
    const web = await startStreaming({ platform, options: { timeoutPerShutdownPhase: 50 } });
    const chunked = rejectionOf(readAnswer(await web.open('/stream', { method: 'POST' })));
    const old = await openSocket(web.port);
    old.socket.write('POST /stream HTTP/1.0\r\nContent-Length: 0\r\n\r\n');
    await old.receive('first');
    const [[error]] = await Promise.all([once(old.socket, 'error'), web.app.close()]);
    expect([error.code, (await chunked).code]).toEqual(['ECONNRESET', 'ECONNRESET']);
    expect(log.warnings[0]).toMatch(/2 requests unfinished: POST \/stream \(2 times\)\. /);
  });

  it('the timeout names a request by its route, since a path or a query can hold a secret', async () => {
    const web = await startStreaming({ platform, options: { timeoutPerShutdownPhase: 50 } });
    for (let index = 0; index < 25; index++) {
      const { socket } = await openSocket(web.port);
      socket.write(rawGet(`/poll/secret${index}%0a?token=secret`));
      await once(web.server, 'request');
    }
    await web.app.close();
    expect(log.warnings[0]).toMatch('25 requests unfinished: GET /poll/:name (25 times). ');
    expect(log.warnings.join()).not.toMatch('secret');
  });

  it('answers carry Connection: close during preStopDelay, on old and new connections', async () => {
    const { app, get } = await startWebApp({ platform, options: { preStopDelay: '5s' } });
    expect((await get('/quick')).headers.connection).toBe('keep-alive');
    useFakeTimers();
    const closed = app.close();
    await settle();
    for (const answer of [await get('/quick'), await get('/quick')]) {
      expect(answer).toMatchObject({ status: 200, headers: { connection: 'close' } });
    }
    await advance(5000);
    await closed;
  });

  it('close() resolves on fake timers that nobody advances, with a kept-alive client', async () => {
    const { app, get } = await startWebApp({ platform });
    await get('/quick');
    jest.useFakeTimers({ doNotFake: platform === 'fastify' ? ['nextTick', 'setImmediate'] : [] });
    await app.close();
    expect(log.warnings).toEqual([]);
  });

  it('fake timers still drive the timeout', async () => {
    const options = { timeoutPerShutdownPhase: '10s' };
    const { get, entered, beginClose } = await startWebApp({ platform, options });
    watch(get('/held'));
    await entered;
    useFakeTimers();
    const { closed } = await beginClose();
    await advance(10_000);
    await closed;
    expect(log.warnings.join()).toMatch('unfinished: GET /held');
  });

  it('the server emits close once, and a later close() of it succeeds', async () => {
    const { app, server, get } = await startWebApp({ platform });
    const onClose = jest.fn();
    server.on('close', onClose);
    await get('/quick');
    await app.close();
    expect(await new Promise((resolve) => server.close(resolve))).toBeUndefined();
    await settle();
    expect(onClose).toHaveBeenCalledTimes(1);
  });

  it('nothing is written into a WebSocket that the app only relays', async () => {
    const relayed = 'HTTP/1.1 101 Switching Protocols\r\n\r\nhalf a frame';
    const upstream = createServer((socket) => socket.on('error', () => {}).write(relayed)).listen(
      0,
      '127.0.0.1',
    );
    await once(upstream, 'listening');
    const { app, server, port } = await startWebApp({ platform });
    server.on('upgrade', (_, socket) => {
      const link = connect((upstream.address() as AddressInfo).port, '127.0.0.1');
      onCleanup(() => [link.destroy(), upstream.close()]);
      socket.pipe(link).pipe(socket);
    });
    const client = await openSocket(port);
    client.socket.write(
      'GET / HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n',
    );
    await client.receive('half a frame');
    await app.close();
    expect(await client.closed).toBe(relayed);
  });

  it.each([
    [undefined, 1],
    [true, 0],
  ])(
    'forceCloseConnections leaves the drain on, with drainHttp: %s and %i warnings',
    async (drainHttp, warnings) => {
      const web = await startWebApp({
        platform,
        options: { drainHttp },
        appOptions: { forceCloseConnections: true },
      });
      const answer = web.get('/held');
      await web.entered;
      const { closed } = await web.beginClose();
      web.release();
      await closed;
      expect((await answer).status).toBe(200);
      expect(log.warnings).toEqual(
        Array(warnings).fill(expect.stringMatching(/forceCloseConnections.*drainHttp: false/)),
      );
    },
  );
});

it('a request that has reached no route is named without its path', async () => {
  const entered = gate();
  const web = await startStreaming({
    options: { timeoutPerShutdownPhase: 50 },
    prepare: (app) => app.use(() => entered.open()),
  });
  watch(web.get('/reset/secret'));
  await entered.opened;
  await web.app.close();
  expect(log.warnings[0]).toMatch('unfinished: a GET request in middleware. ');
  expect(log.warnings.join()).not.toMatch('secret');
});

it('an HTTP/2 answer that the timeout cuts ends with an error', async () => {
  const { app, port } = await startStreaming({
    platform: 'fastify',
    http2: true,
    options: { timeoutPerShutdownPhase: 150 },
  });
  const session = connectHttp2(`http://127.0.0.1:${port}`).on('error', () => {});
  onCleanup(() => session.destroy());
  const stream = session.request({ ':path': '/stream', ':method': 'POST' }, { endStream: true });
  await once(stream, 'response');
  const [[error]] = await Promise.all([once(stream.resume(), 'error'), app.close()]);
  expect(error.code).toMatch(/^ERR_HTTP2_/);
});

it("a server that is not one of Node's is reported once", async () => {
  const app = await createHttpApp({});
  const getHttpServer = jest.spyOn(app.getHttpAdapter(), 'getHttpServer').mockReturnValue({});
  await app.init();
  getHttpServer.mockRestore();
  expect(log.warnings).toEqual([expect.stringMatching(/ExpressAdapter.*cannot drain it/)]);
});
