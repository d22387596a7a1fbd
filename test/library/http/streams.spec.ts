// Event streams and other handlers that go on after their first byte.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Post, Res, Sse, UseGuards, UseInterceptors } from '@nestjs/common';
import {
  concat,
  defer,
  ignoreElements,
  interval,
  map,
  NEVER,
  of,
  Subject,
  take,
  takeUntil,
  timeout,
} from 'rxjs';
import { rejectionOf } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass, Journal } from '../../support/components.js';
import { type HttpAppSpec, listen, PLATFORMS, readAnswer } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket, rawGet } from '../../support/sockets.js';
import { gate, never, pass, sleep, timeOf, useFakeTimers } from '../../support/time.js';

const EVENTS = { 'Content-Type': 'text/event-stream' };
const ACCEPT = { headers: { accept: 'text/event-stream' } };
const CUT = (route: string) =>
  expect.stringMatching(`has cut a stream.*: GET /${route}\\. .*isLongLived`);
const cuts = () => log.warnings.filter((line) => !line.startsWith('Still waiting'));

async function start(spec: HttpAppSpec, isFake = true) {
  const journal = new Journal();
  const entered = gate();
  const destroyed = new Subject<void>();
  const save = async (time: number) => {
    entered.open();
    await sleep(time);
    journal.calls.push('saved');
    return true;
  };
  const tokens = (data: number) => ({ data: { data } });
  const passOn = { intercept: (_: unknown, next: any) => next.handle() };

  @Controller()
  class Routes {
    @Sse('chat')
    chat() {
      return concat(
        interval(100).pipe(take(20), map(tokens)),
        defer(() => save(50)).pipe(ignoreElements()),
      );
    }

    @Get('raw-chat')
    async rawChat(@Res() reply: any) {
      const response = reply.raw ?? reply;
      response.writeHead(200, EVENTS);
      for (let token = 0; token < 20; token++) {
        await sleep(100).then(() => response.write(`data: ${token}\n\n`));
      }
      response.end();
      await save(50);
    }

    @Get('deaf')
    async deaf(@Res() reply: any) {
      (reply.raw ?? reply).writeHead(200, EVENTS).write('data: 1\n\n');
      await never();
    }

    @Get('thinks')
    async thinks(@Res() reply: any) {
      (reply.raw ?? reply).writeHead(200, EVENTS).write('data: 1\n\n');
      await save(6000);
    }

    @Get('leaves')
    leavesGet(@Res() reply: any) {
      return this.leaves(reply);
    }

    @Post('leaves')
    async leaves(@Res() reply: any) {
      (reply.raw ?? reply).writeHead(200, EVENTS).write('data: 1\n\n');
      await save(600);
    }

    @Sse('feed')
    feed() {
      return concat(of(tokens(0)), interval(5).pipe(map(tokens)));
    }

    @Get('raw-feed')
    async rawFeed(@Res() reply: any) {
      const response = reply.raw ?? reply;
      response.writeHead(200, EVENTS).write('data: 0\n\n');
      const timer = setInterval(() => response.write('data: 1\n\n'), 5);
      response.on('close', () => clearInterval(timer));
      await never();
    }

    @Sse('silent')
    silent() {
      return concat(of(tokens(0)), NEVER);
    }

    @Post('until-hook')
    untilHook(@Res() reply: any) {
      const response = reply.raw ?? reply;
      response.writeHead(200, EVENTS).write('data: 0\n\n');
      NEVER.pipe(takeUntil(destroyed)).subscribe({ complete: () => response.end('data: bye\n\n') });
    }

    @Sse('backlog')
    async backlog() {
      await save(4000);
      return NEVER;
    }

    @Sse('intercepted-backlog')
    @UseInterceptors(passOn)
    interceptedBacklog() {
      return this.backlog();
    }

    @Sse('guarded')
    @UseGuards({ canActivate: () => save(4000) })
    guarded() {
      return NEVER;
    }

    @Get('timed-out')
    @UseInterceptors({
      intercept: (_: unknown, next: any) =>
        next.handle().pipe(timeout({ first: 100, with: () => of('later') })),
    })
    timedOut() {
      return save(2000);
    }

    @Get('keep-alive')
    async keepAlive(@Res() reply: any) {
      await save(100);
      (reply.raw ?? reply).writeHead(200, { Connection: 'keep-alive', 'X-Kept': 'yes' }).end('ok');
    }

    @Get('keep-alive-list')
    async keepAliveList(@Res() reply: any) {
      await save(100);
      (reply.raw ?? reply).writeHead(200, ['connection', 'keep-alive', 'X-Kept', 'yes']).end('ok');
    }
  }

  const Feed = defineClass('Feed', { methods: { onModuleDestroy: () => destroyed.next() } });
  const providers = [journal.component('Db', -1), Feed];
  const web = await listen({ ...spec, controllers: [Routes], providers });
  journal.take();
  if (isFake) useFakeTimers();
  /** Resolves when the response has begun. */
  const begin = async (path: string, options = {}) => {
    const opened = web.open(path, { agent: false, ...options });
    await timeOf(opened);
    return opened;
  };
  return { ...web, calls: journal.calls, entered: entered.opened, begin };
}

describe.each(PLATFORMS)('on %s', (platform) => {
  it.each([
    ['declared endless', true, 1],
    ['not declared', undefined, 8],
  ])(
    'a stream that is %s, whose handler never learns that its client has left',
    async (_, isEndless, seconds) => {
      const { app, begin } = await start({ platform, options: { isLongLived: () => isEndless } });
      (await begin('/deaf', ACCEPT)).destroy();
      await pass(250);
      expect([Math.floor((await timeOf(app.close())) / 1000), log.losses]).toEqual([seconds, []]);
    },
  );

  it('streams that are cut together share one line', async () => {
    const { app, begin } = await start({ platform });
    for (const path of ['/thinks', '/thinks']) {
      (await begin(path, ACCEPT)).on('error', () => {}).resume();
    }
    await timeOf(app.close());
    expect(cuts()).toEqual([expect.stringContaining('GET /thinks (2 times)')]);
  });

  it('a handler whose stream is cut for its silence can still save', async () => {
    const { app, begin, calls } = await start({ platform });
    (await begin('/thinks', ACCEPT)).on('error', () => {}).resume();
    await timeOf(app.close());
    expect([calls, cuts()]).toEqual([['saved', 'stop Db'], [CUT('thinks')]]);
  });

  describe.each([true, false])('(plain Nest: %s)', (plain) => {
    it.each(['/chat', '/raw-chat'])('the answer of %s is whole, and is saved', async (path) => {
      const { app, begin, calls } = await start({ platform, plain });
      const answer = readAnswer(await begin(path, ACCEPT));
      await timeOf(app.close()).then(() => pass(100));
      expect((await answer).body.match(/data:/g)).toHaveLength(20);
      expect([calls, log.warnings]).toEqual([plain ? ['saved'] : ['saved', 'stop Db'], []]);
    });

    it('an endless stream in answer to a POST is ended by a hook', async () => {
      const { app, begin } = await start({ platform, plain });
      const answer = readAnswer(await begin('/until-hook', { method: 'POST' }));
      expect(await timeOf(app.close())).toBeLessThan(12_000);
      expect([(await answer).body, log.losses]).toEqual(['data: 0\n\ndata: bye\n\n', []]);
    });
  });

  it.each([
    ['silent', 3],
    ['feed', 8],
    ['raw-feed', 8],
  ])(
    'the undeclared stream /%s is cut after %i s, and its client sees that',
    async (route, seconds) => {
      const { app, begin, calls } = await start({ platform });
      const failure = rejectionOf(readAnswer(await begin(`/${route}`)));
      const closed = app.close();
      expect(Math.floor((await timeOf(failure)) / 1000)).toBe(seconds);
      expect(await timeOf(closed)).toBeLessThan(1600);
      expect([(await failure).code, calls, cuts()]).toEqual([
        'ECONNRESET',
        ['stop Db'],
        [CUT(route)],
      ]);
    },
  );

  it.each(['/feed', '/raw-feed'])(
    'the long-lived stream %s ends at once, and cleanly',
    async (path) => {
      const { app, begin } = await start({ platform, options: { isLongLived: () => true } });
      const answer = readAnswer(await begin(path));
      const closed = app.close();
      expect(await timeOf(answer)).toBeLessThan(300);
      expect(await timeOf(closed)).toBeLessThan(2000);
      expect([(await answer).status, log.warnings]).toEqual([200, []]);
    },
  );

  it.each(['GET', 'POST'])(
    'a %s handler that has written is waited for after its client has left',
    async (method) => {
      const { app, begin, calls } = await start({ platform });
      (await begin('/leaves', { method })).destroy();
      await pass(1);
      await timeOf(app.close());
      expect([calls, log.warnings]).toEqual([['saved', 'stop Db'], []]);
    },
  );

  it.each([
    ['/backlog', undefined],
    ['/backlog', true],
    ['/intercepted-backlog', true],
    ['/guarded', true],
  ])('the set-up of %s is waited for, with isLongLived giving %s', async (path, verdict) => {
    const { app, open, entered, calls } = await start({
      platform,
      options: { isLongLived: () => verdict },
    });
    open(path, ACCEPT)
      .then(readAnswer)
      .catch(() => {});
    await entered;
    await timeOf(app.close());
    expect([calls, log.losses]).toEqual([['saved', 'stop Db'], []]);
  });

  it('the set-up of a stream is waited for after its client has left', async () => {
    const { app, port, entered, calls } = await start({ platform });
    const { socket } = await openSocket(port);
    socket.write(rawGet('/backlog'));
    await entered;
    socket.destroy();
    await pass(1);
    await timeOf(app.close());
    expect([calls, log.warnings]).toEqual([['saved', 'stop Db'], []]);
  });

  it('a handler is waited for after an interceptor has answered in its place', async () => {
    const { app, begin, calls } = await start({ platform });
    expect((await readAnswer(await begin('/timed-out'))).body).toBe('later');
    await timeOf(app.close());
    expect([calls, log.warnings]).toEqual([['saved', 'stop Db'], []]);
  });

  it.each(['/keep-alive', '/keep-alive-list'])(
    '%s cannot keep its connection open',
    async (path) => {
      const { app, get, entered } = await start({ platform });
      const answer = get(path);
      await entered;
      await timeOf(app.close());
      expect(await answer).toMatchObject({
        body: 'ok',
        headers: { connection: 'close', 'x-kept': 'yes' },
      });
    },
  );
});

it.each([
  ['60s', 48],
  // The stream leaves a part of a short shutdownTimeout to the hooks and the stops.
  ['5s', 4],
])(
  "with shutdownTimeout: '%s' a stream that sends goes on for %i s",
  async (shutdownTimeout, seconds) => {
    const { app, begin, calls } = await start({ options: { shutdownTimeout } });
    const failure = rejectionOf(readAnswer(await begin('/raw-feed')));
    const closed = app.close();
    await pass(seconds * 1000 - 500, 500);
    expect(await timeOf(failure)).toBeGreaterThanOrEqual(400);
    expect(await timeOf(closed)).toBeLessThan(1600);
    expect([calls, log.losses, cuts()[0]]).toEqual([['stop Db'], [], CUT('raw-feed')]);
  },
);

it.each(['/feed', '/raw-feed'])(
  'busy long-lived streams of %s end without an error over HTTP/2',
  async (path) => {
    const options = { isLongLived: () => true };
    const { app, port } = await start({ platform: 'fastify', http2: true, options }, false);
    const session = connect(`http://127.0.0.1:${port}`);
    onCleanup(() => session.destroy());
    const streams = Array.from({ length: 10 }, () => session.request({ ':path': path }));
    await Promise.all(streams.map((stream) => once(stream, 'data')));
    await Promise.all([app.close(), ...streams.map((stream) => once(stream.resume(), 'close'))]);
    expect([streams.map(({ rstCode }) => rstCode), log.warnings]).toEqual([Array(10).fill(0), []]);
  },
);
