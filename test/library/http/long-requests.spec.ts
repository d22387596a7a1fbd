// Requests that take longer than a phase. Each wait is also tried from the side on which it could hang.
import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Body, Controller, Get, Inject, Post } from '@nestjs/common';
import { Phases } from 'nestjs-ordered-lifecycle';
import { defineClass, Journal } from '../../support/components.js';
import { type HttpAppSpec, listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket, rawGet } from '../../support/sockets.js';
import { gate, pass, sleep, timeOf, useFakeTimers, watch } from '../../support/time.js';

const UPLOAD =
  'POST /upload HTTP/1.1\r\nHost: test\r\nContent-Type: application/json\r\nContent-Length: 16\r\n\r\n';

/** `/slow` injects Cache and takes `time`, or lasts until `news` opens. */
async function start(
  spec: HttpAppSpec,
  time = Infinity,
  onDestroy: (news: any) => unknown = () => {},
) {
  const journal = new Journal();
  const [entered, news] = [gate(), gate<string>()];
  const Cache = journal.component('Cache', Phases.DEFAULT);

  @Controller()
  class Routes {
    constructor(@Inject(Cache) readonly cache: unknown) {}

    @Get('slow')
    async slow() {
      entered.open();
      const answer = await (time === Infinity ? news.opened : sleep(time).then(() => 'done'));
      journal.calls.push('answer');
      return answer;
    }

    @Post('upload')
    upload(@Body() body: string[]) {
      journal.calls.push('answer');
      return body[0];
    }
  }

  const onModuleDestroy = () => (journal.calls.push('destroy'), onDestroy(news));
  const providers = [
    Cache,
    journal.component('Db', Phases.INFRASTRUCTURE),
    journal.component('Metrics', Phases.DEFAULT),
    journal.component('Worker', Phases.WORKERS),
    defineClass('Prisma', { methods: { onModuleDestroy } }),
  ];
  const web = await listen({ ...spec, controllers: [Routes], providers });
  journal.take();
  useFakeTimers();
  const slow = async () => {
    const answer = web.get('/slow', { agent: false }).then(
      ({ body }) => body,
      ({ code }) => code,
    );
    await entered.opened;
    return { answer };
  };
  return { ...web, calls: journal.calls, entered: entered.opened, slow };
}

describe.each(PLATFORMS)('on %s', (platform) => {
  it.each([true, false])('a request of 13 s is answered (plain Nest: %s)', async (plain) => {
    const { app, slow, calls } = await start({ platform, plain }, 13_000);
    const { answer } = await slow();
    expect(await timeOf(app.close())).toBeLessThan(15_000);
    expect([await answer, log.losses]).toEqual(['done', []]);
    if (plain) return;
    // The hooks come after 10 s. What the route injects, and the phases below 0, stay up for it.
    expect(calls).toEqual([
      'stop Worker',
      'destroy',
      'stop Metrics',
      'answer',
      'stop Cache',
      'stop Db',
    ]);
    expect(log.warnings.join()).toMatch(
      /after 10 s for the drain of HTTP server: GET \/slow.*shutdownTimeout/,
    );
  });

  it.each([true, false])('an upload of 13 s is stored (plain Nest: %s)', async (plain) => {
    const { app, port, server, calls } = await start({ platform, plain });
    const { socket, receive } = await openSocket(port);
    socket.write(`${UPLOAD}["`);
    await once(server, 'request');
    const closed = app.close();
    for (const letter of 'twelve bytes') await pass(1100).then(() => socket.write(letter));
    socket.write('"]');
    await receive('twelve bytes');
    socket.end();
    await timeOf(closed);
    if (!plain) {
      expect([calls.slice(-3), log.losses]).toEqual([['answer', 'stop Cache', 'stop Db'], []]);
    }
  });

  it("shutdownTimeout: '60s' lets a request of 40 s finish before the hooks, and workers stop after 10 s", async () => {
    const { app, slow, calls } = await start(
      { platform, options: { shutdownTimeout: '60s' } },
      40_000,
    );
    const { answer } = await slow();
    const closed = app.close();
    await pass(10_500);
    expect(calls).toEqual(['stop Worker']);
    await pass(29_000, 1000).then(() => timeOf(closed));
    expect([await answer, log.losses]).toEqual(['done', []]);
    expect(calls).toEqual([
      'stop Worker',
      'answer',
      'destroy',
      'stop Cache',
      'stop Metrics',
      'stop Db',
    ]);
  });

  it.each([true, false])(
    'a long poll gets the answer of a hook (plain Nest: %s)',
    async (plain) => {
      const { app, slow } = await start({ platform, plain }, Infinity, (news) => news.open('bye'));
      const { answer } = await slow();
      expect(await timeOf(app.close())).toBeLessThan(12_000);
      expect([await answer, log.losses]).toEqual(['bye', []]);
    },
  );

  it.each([
    ['its headers', 'GET /slow HT'],
    ['its body', `${UPLOAD}["`],
  ])('a client that never finishes %s is cut after 10 s, and that is no loss', async (_, text) => {
    const { app, port, calls } = await start({ platform });
    const { socket, closed } = await openSocket(port);
    socket.write(text);
    await pass(1);
    const time = await timeOf(app.close());
    await closed;
    expect([Math.floor(time / 1000), calls.at(-1), log.losses]).toEqual([10, 'stop Db', []]);
  });

  it('forceCloseConnections limits the wait to 10 s', async () => {
    const options = { drainHttp: true };
    const { app, slow } = await start({
      platform,
      options,
      appOptions: { forceCloseConnections: true },
    });
    const { answer } = await slow();
    expect(await timeOf(app.close())).toBeLessThan(12_000);
    expect([await answer, log.losses.at(-1)]).toEqual([
      'ECONNRESET',
      expect.stringMatching('GET /slow'),
    ]);
  });
});

it.each([
  ['60s', 48],
  ['20s', 15],
  ['12s', 10],
])(
  "with shutdownTimeout: '%s', the hooks begin after %i s at the latest",
  async (shutdownTimeout, seconds) => {
    const destroyed = gate();
    const { app, slow, calls } = await start({ options: { shutdownTimeout } }, Infinity, () =>
      destroyed.open(),
    );
    const { answer } = await slow();
    const closed = app.close();
    await pass(seconds * 1000 - 500, 500);
    expect(await timeOf(destroyed.opened)).toBeGreaterThanOrEqual(400);
    expect(await timeOf(closed)).toBeLessThan(2000);
    expect([await answer, calls.at(-1)]).toEqual(['ECONNRESET', 'stop Db']);
    // It is reported once, although a component has stopped under it before it was cut.
    expect(log.losses).toEqual([expect.stringContaining('GET /slow')]);
  },
);

it('a handler whose client has left gets 10 s, since plain Nest would not wait for it', async () => {
  const { app, port, entered, calls } = await start({});
  const { socket } = await openSocket(port);
  socket.write(rawGet('/slow'));
  await entered;
  socket.destroy();
  await pass(1);
  expect(await timeOf(app.close())).toBeLessThan(12_000);
  expect([calls.at(-1), log.losses]).toEqual(['stop Db', [expect.stringContaining('GET /slow')]]);
});

it('a request is waited for however long it takes, and the log goes on naming it', async () => {
  const { app, slow } = await start({ options: { shutdownTimeout: Infinity } }, 600_000);
  const { answer } = await slow();
  const closed = watch(app.close());
  await pass(11_000).then(() => pass(580_000, 20_000));
  expect([closed.state, log.warnings.at(-1)]).toEqual([
    'pending',
    expect.stringMatching(/after 590 s.*GET \/slow/),
  ]);
  await pass(10_000);
  expect([await answer, log.losses]).toEqual(['done', []]);
});
