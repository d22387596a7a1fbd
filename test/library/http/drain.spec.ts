import { once } from 'node:events';
import { ServerResponse } from 'node:http';
import { describe, expect, it, jest } from '@jest/globals';
import { onCleanup } from '../../support/cleanup.js';
import { Journal } from '../../support/components.js';
import { createHttpApp, PLATFORMS, readAnswer } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket, rawGet } from '../../support/sockets.js';
import { advance, gate, settle, useFakeTimers, watch, letPortClose } from '../../support/time.js';
import { DOWNLOAD_SIZE, startWebApp } from '../../support/web-app.js';

/** Runs the drain's sweeps on fake timers. Each also needs a real turn of the event loop. */
async function sweepFor(milliseconds: number) {
  for (let passed = 0; passed < milliseconds; passed += 10) {
    await advance(10);
    await settle();
    await settle();
  }
}

/** As the Express adapter of Nest 12.8 does during a shutdown. */
function endKeepAliveAtEachResponse() {
  const { writeHead } = ServerResponse.prototype;
  const spy = jest.spyOn(ServerResponse.prototype, 'writeHead');
  spy.mockImplementation(function (this: ServerResponse, ...args: unknown[]) {
    this.shouldKeepAlive = false;
    return Reflect.apply(writeHead, this, args);
  });
  onCleanup(() => spy.mockRestore());
}

describe.each(PLATFORMS)('the drain on %s', (platform) => {
  it('stops listening, lets a request finish with Connection: close, and only then stops lower phases', async () => {
    const { get, port, journal, entered, release, beginClose } = await startWebApp({ platform });
    const answer = get('/held');
    await entered;
    const { closed } = await beginClose();
    await expect(openSocket(port)).rejects.toMatchObject({ code: 'ECONNREFUSED' });

    release();
    expect(await answer).toMatchObject({
      status: 200,
      body: 'held',
      headers: { connection: 'close' },
    });
    await closed;
    expect([journal.calls, log.warnings]).toEqual([['answer', 'stop Worker', 'stop Db'], []]);
  });

  it('serves a request that was on its way over an idle connection, and closes a silent one', async () => {
    const { port, beginClose } = await startWebApp({ platform });
    const [racing, idle, unused] = [
      await openSocket(port),
      await openSocket(port),
      await openSocket(port),
    ];
    for (const client of [racing, idle]) {
      client.socket.write(rawGet('/quick'));
      await client.receive('quick');
    }
    useFakeTimers();
    const { closed } = await beginClose();
    await sweepFor(90);
    racing.socket.write(rawGet('/quick'));
    expect(await racing.closed).toMatch(/quick.*200 OK.*connection: close.*quick$/is);

    await sweepFor(200);
    await Promise.all([closed, idle.closed, unused.closed]);
    expect(log.warnings).toEqual([]);
  });

  it.each([false, true])(
    'answers all pipelined requests, also if the adapter ends keep-alive: %s',
    async (endsKeepAlive) => {
      if (endsKeepAlive) endKeepAliveAtEachResponse();
      const { port, entered, release, beginClose } = await startWebApp({ platform });
      const client = await openSocket(port);
      client.socket.write(rawGet('/held') + rawGet('/held'));
      await entered;
      const { closed } = await beginClose();
      release();
      expect(
        (await client.closed)
          .match(/200 OK|connection: close/gi)
          ?.map((part) => part.toLowerCase()),
      ).toEqual(['200 ok', '200 ok', 'connection: close']);
      await closed;
    },
  );

  it.each(['/held', '/held-file'])(
    'waits for the handler of %s after its client has left',
    async (path) => {
      const { server, port, journal, entered, release, beginClose } = await startWebApp({
        platform,
      });
      const accepted = once(server, 'connection');
      const client = await openSocket(port);
      client.socket.write(rawGet(path));
      await entered;
      client.socket.destroy();
      await once((await accepted)[0], 'close');

      useFakeTimers();
      const { closed } = await beginClose();
      await sweepFor(500);
      expect(journal.calls).toEqual([]);
      release();
      await sweepFor(100);
      await closed;
      expect([journal.calls, log.warnings]).toEqual([['answer', 'stop Worker', 'stop Db'], []]);
    },
  );

  it('is not held by an upload or an event stream whose client has left', async () => {
    const { app, server, port, open } = await startWebApp({ platform });
    (await open('/events')).destroy();
    const client = await openSocket(port);
    client.socket.write(
      'POST /upload HTTP/1.1\r\nHost: test\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{',
    );
    await once(server, 'request');
    client.socket.destroy();
    await app.close();
    expect(log.warnings).toEqual([]);
  });

  it.each(['/events', '/raw-events'])(
    'ends the long-lived event stream %s cleanly',
    async (path) => {
      const { app, open } = await startWebApp({ platform, options: { isLongLived: () => true } });
      const stream = await open(path);
      const answer = readAnswer(stream);
      while (!String(await once(stream, 'data')).includes('data:'));
      await app.close();
      expect((await answer).body).toMatch(/data: .*\n\n$/);
      expect([stream.complete, log.warnings]).toEqual([true, []]);
    },
  );

  it('waits for a slow download', async () => {
    const { open, journal, beginClose } = await startWebApp({ platform });
    const download = await open('/download');
    useFakeTimers();
    const { closed } = await beginClose();
    await sweepFor(500);
    expect(journal.calls).toEqual([]);

    expect((await readAnswer(download)).body).toHaveLength(DOWNLOAD_SIZE);
    await sweepFor(300);
    await closed;
    expect(log.warnings).toEqual([]);
  });

  it('waits for the rest of a request that has begun to arrive', async () => {
    const { port, beginClose } = await startWebApp({ platform });
    const client = await openSocket(port);
    client.socket.write(rawGet('/quick'));
    await client.receive('quick');
    client.socket.write('GET /quick HTTP/1.1\r\n');
    useFakeTimers();
    const { closed } = await beginClose();
    await sweepFor(500);
    client.socket.write('Host: test\r\n\r\n');
    expect(await client.closed).toMatch(/quick.*quick$/s);
    await sweepFor(100);
    await closed;
  });

  it('takes a connection for idle once the body behind an early answer has arrived', async () => {
    const { app, port } = await startWebApp({ platform });
    const client = await openSocket(port);
    client.socket.write('GET /quick HTTP/1.1\r\nHost: test\r\nContent-Length: 4\r\n\r\n');
    await client.receive('quick');
    client.socket.write('rest');
    await app.close();
    expect(log.warnings).toEqual([]);
  });

  it('takes a connection for idle that has sent only a blank line since its request', async () => {
    const { app, port } = await startWebApp({ platform });
    const client = await openSocket(port);
    client.socket.write(rawGet('/quick'));
    await client.receive('quick');
    client.socket.write('\r\n');
    await app.close();
    expect(log.warnings).toEqual([]);
  });

  it('destroys and counts what is left at the timeout, before the next phase', async () => {
    const { app, port, get, journal, entered } = await startWebApp({
      platform,
      options: { timeoutsForShutdownPhases: { 2000: 50 } },
    });
    const unfinished = await openSocket(port);
    unfinished.socket.write('GET /quick HT');
    const stuck = watch(get('/held'));
    await entered;
    await app.close();
    await unfinished.closed;
    await settle();

    expect([stuck.error.code, journal.calls]).toEqual(['ECONNRESET', ['stop Worker', 'stop Db']]);
    expect(log.warnings).toEqual([
      'The HTTP drain ran out of time: destroyed 2 connections, with 1 request unfinished: GET /held. That work is lost. To give it more time, raise timeoutsForShutdownPhases.',
      expect.stringMatching(/phase 2000 \(HTTP\) to stop: HTTP server\. /),
    ]);
  });

  it('is left out by stop(), pause() and checkpoint()', async () => {
    const { get, processor } = await startWebApp({ platform });
    const during = await processor.checkpoint(() => get('/quick'));
    await processor.pause();
    await processor.stop();
    for (const answer of [during, await get('/quick')]) {
      expect(answer).toMatchObject({ status: 200, headers: { connection: 'keep-alive' } });
    }
  });

  it('is left out with drainHttp: false', async () => {
    let listening;
    const Probe = new Journal().component('Probe', 0, {
      stop: () => (listening = web.server.listening),
    });
    const web = await startWebApp({ platform, options: { drainHttp: false }, providers: [Probe] });
    await web.app.close();
    expect(listening).toBe(true);
  });

  it('and the delay are left out for an app that never listened', async () => {
    const app = await createHttpApp({ platform, options: { preStopDelay: Infinity } });
    await app.init();
    await app.close();
    expect(log.lines).toEqual([]);
  });
});

describe('preStopDelay', () => {
  it('keeps everything serving while readiness is down', async () => {
    const { app, get, server, processor, journal } = await startWebApp({
      options: { preStopDelay: '5s' },
    });
    useFakeTimers();
    const closed = app.close();
    await settle();
    await advance(4999);
    expect([
      processor.isRunning(),
      (await get('/quick')).status,
      server.listening,
      journal.calls,
    ]).toEqual([false, 200, true, []]);
    await advance(1).then(letPortClose);
    expect(server.listening).toBe(false);
    await sweepFor(200);
    await closed;
  });

  it('is skipped on SIGINT', async () => {
    const { processor, server } = await startWebApp({ options: { preStopDelay: Infinity } });
    await processor.onClose('SIGINT');
    expect(server.listening).toBe(false);
  });

  it("is skipped on SIGINT with stopOn: 'onModuleDestroy' too, which leaves no listener", async () => {
    const bystander = () => {};
    process.on('SIGINT', bystander);
    onCleanup(() => process.off('SIGINT', bystander));
    const before = process.listeners('SIGINT');
    const options = { preStopDelay: Infinity, stopOn: 'onModuleDestroy' } as const;
    const { app, journal } = await startWebApp({ options });
    process.emit('SIGINT');
    await app.close();
    expect(journal.contexts['stop Worker'].processSignal).toBe('SIGINT');
    expect(process.listeners('SIGINT')).toEqual(before);
  });

  it('has its watch for SIGINT removed by a shutdown that saw none', async () => {
    const before = process.listenerCount('SIGINT');
    const { app } = await startWebApp({ options: { preStopDelay: 1, stopOn: 'onModuleDestroy' } });
    expect(process.listenerCount('SIGINT')).toBe(before + 1);
    await app.close();
    expect(process.listenerCount('SIGINT')).toBe(before);
  });

  it('counts towards shutdownTimeout, which then cuts the drain short too', async () => {
    const { app, get, entered, journal } = await startWebApp({
      options: { preStopDelay: Infinity, shutdownTimeout: 20 },
    });
    watch(get('/held'));
    await entered;
    await app.close();
    expect(journal.calls).toEqual(['stop Worker', 'stop Db']);
    expect(log.warnings[1]).toMatch('destroyed 1 connection, with 1 request unfinished');
  });
});

it('higher phases stop before the drain, and Phases.HTTP beside it, even with concurrency 1', async () => {
  const journal = new Journal();
  const stopped = gate();
  const seen: boolean[] = [];
  const look = () => void seen.push(web.server.listening);
  const providers = [
    journal.component('Above', 2001, { stop: look }),
    journal.component('Beside', 2000, { stop: () => stopped.open(look()) }),
  ];
  const web = await startWebApp({ options: { concurrency: 1 }, providers });
  const answer = web.get('/held');
  await web.entered;
  const closed = web.app.close();
  await stopped.opened;
  web.release();
  await closed;
  expect([seen, (await answer).status]).toEqual([[true, false], 200]);
});
