// Requests whose client has left: the drain waits for those that are being worked on, and no others.
import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Post, Redirect, Res, Sse, UseInterceptors } from '@nestjs/common';
import { Observable } from 'rxjs';
import { PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket, rawGet } from '../../support/sockets.js';
import { gate, settle } from '../../support/time.js';
import { startWebApp } from '../../support/web-app.js';

const PASS = { intercept: (_: unknown, next: any) => next.handle() };
const POST =
  'POST /body HTTP/1.1\r\nHost: test\r\nContent-Type: application/json\r\nContent-Length: 2\r\n\r\n{}';

describe.each(PLATFORMS)('on %s', (platform) => {
  /** Sends the request, and leaves once the app works on it. `go()` lets that work go on. */
  async function abandon(request: string, options = {}) {
    const [entered, released] = [gate(), gate()];
    const wait = () => {
      entered.open();
      return released.opened;
    };
    const note = () => web.journal.calls.push('worked');
    let isSubscribed = false;
    const later = () =>
      new Observable((subscriber) => {
        isSubscribed = true;
        void wait().then(() => [subscriber.next({}), subscriber.complete()]);
        return () => (isSubscribed = false);
      });

    @Controller()
    class Routes {
      @Get('observable')
      observable() {
        return later();
      }

      @Get('intercepted-observable')
      @UseInterceptors(PASS)
      interceptedObservable() {
        return later();
      }

      @Get('redirect')
      @Redirect('/')
      redirect() {
        return later();
      }

      @Sse('silent-events')
      events() {
        return later();
      }

      @Get('gives-up')
      async givesUp(@Res() _: unknown) {
        await wait().then(() => _);
      }

      @Get('intercepted')
      @UseInterceptors(PASS)
      intercepted() {
        return wait().then(note);
      }

      @Get('callback')
      callback(@Res() response: any) {
        void wait().then(() => response.send(String(note())));
      }

      @Get('after-middleware')
      async afterMiddleware() {
        await settle();
        note();
      }

      @Post('body')
      body() {}
    }

    const middleware = ({ url }: any, _: unknown, next: () => void) => {
      if (url === '/dropped') void wait();
      else if (url === '/body' || url === '/after-middleware') void wait().then(next);
      else next();
    };
    const web = await startWebApp({
      platform,
      options,
      controllers: [Routes],
      prepare: (app) => app.use(middleware),
    });
    const accepted = once(web.server, 'connection');
    const { socket } = await openSocket(web.port);
    socket.write(request);
    await entered.opened;
    await settle();
    socket.destroy();
    const [served] = await accepted;
    await new Promise((resolve) => served.once('close', resolve));
    return { ...web, go: released.open, isSubscribed: () => isSubscribed };
  }

  // Shorter than the second for which a request is waited for if nothing is known about it.
  const impatient = { timeoutPerShutdownPhase: 800 };

  it.each(['/observable', '/intercepted-observable', '/redirect', '/silent-events'])(
    'the Observable of %s is not waited for once Nest has dropped it',
    async (path) => {
      const { app, go, isSubscribed } = await abandon(rawGet(path), impatient);
      await settle();
      // Not every version of Nest unsubscribes. The others wait for the answer.
      if (isSubscribed()) go();
      await app.close();
      expect(log.warnings).toEqual([]);
    },
  );

  it.each([
    ['a handler that returns without an answer', rawGet('/gives-up')],
    ['a body that nobody can read any more', POST],
  ])('%s is not waited for', async (_, request) => {
    const { app, go } = await abandon(request, impatient);
    await settle();
    go();
    await app.close();
    expect(log.warnings).toEqual([]);
  });

  it('a request that middleware has dropped does not hold the drain until the timeout', async () => {
    const { app } = await abandon(rawGet('/dropped'));
    await app.close();
    expect(log.warnings).toEqual([]);
  });

  it.each(['/intercepted', '/callback', '/after-middleware'])(
    'the work of %s is waited for',
    async (path) => {
      const { beginClose, go, journal } = await abandon(rawGet(path));
      const { closed } = await beginClose();
      await settle();
      go();
      await closed;
      expect([journal.calls, log.warnings]).toEqual([['worked', 'stop Worker', 'stop Db'], []]);
    },
  );

  it('a handler that is still at work is named at the timeout, past the first second too', async () => {
    const { app } = await abandon(rawGet('/intercepted'), { timeoutPerShutdownPhase: 1200 });
    await app.close();
    expect(log.warnings[0]).toMatch('0 connections, with 1 request unfinished: GET /intercepted');
  });
});
