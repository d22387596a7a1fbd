// Nest does not await an exception filter, so one that answers and then writes a log would be cut.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { describe, expect, it } from '@jest/globals';
import {
  type ArgumentsHost,
  Catch,
  Controller,
  Get,
  Injectable,
  type MiddlewareConsumer,
  Module,
  Res,
  Scope,
} from '@nestjs/common';
import { APP_FILTER, HttpAdapterHost } from '@nestjs/core';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';
import { findingsOf } from '../../support/audit.js';
import { listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket } from '../../support/sockets.js';
import { gate, sleep } from '../../support/time.js';

@Controller()
class Routes {
  @Get('route')
  fail() {
    throw new Error('broken');
  }
  @Get('middleware')
  unreached() {}
}

@Module({ controllers: [Routes] })
class Feature {
  configure(consumer: MiddlewareConsumer) {
    const fail = () => Promise.reject(new Error('broken'));
    consumer.apply(fail).forRoutes('middleware');
  }
}

describe.each(PLATFORMS)('on %s', (platform) => {
  it.each([
    ['/route', Scope.DEFAULT],
    ['/route', Scope.REQUEST],
    ['/middleware', Scope.DEFAULT],
    ['/unknown', Scope.DEFAULT],
  ])(
    'a filter that goes on after its answer to %s is waited for (scope %s)',
    async (path, scope) => {
      const seen: string[] = [];
      const closing = gate();
      @Phase(Phases.INFRASTRUCTURE)
      class Db {
        stop() {
          seen.push('stopped');
        }
      }
      @Catch()
      @Injectable({ scope })
      class Recorder {
        constructor(private readonly adapters: HttpAdapterHost) {}
        async catch(_: unknown, host: ArgumentsHost) {
          this.adapters.httpAdapter.reply(host.switchToHttp().getResponse(), 'sorry', 500);
          await closing.opened;
          // Longer than the drain of an idle connection.
          await sleep(250);
          seen.push('recorded');
        }
      }
      const web = await listen({
        platform,
        imports: [Feature],
        providers: [Db, { provide: APP_FILTER, useClass: Recorder }],
        options: { audit: true },
      });
      expect(await web.get(path)).toMatchObject({ status: 500, body: 'sorry' });
      closing.open();
      await web.app.close();
      expect([seen, findingsOf(web), log.warnings]).toEqual([['recorded', 'stopped'], [], []]);
    },
  );
});

describe('code that awaits the end of a response whose client has left', () => {
  /** The filter answers, and then returns what `answer` returns. */
  async function closeAfterLeaving(path: string, http2: boolean, answer: (reply: any) => unknown) {
    const [entered, answered] = [gate(), gate()];
    // Kept here, so that no garbage collection ends the wait.
    const replies: unknown[] = [];
    const send = (reply: any) => (replies.push(reply), answered.open(), answer(reply));
    const untilLeft = (reply: any) => (entered.open(), once(reply.raw ?? reply, 'close'));
    @Controller()
    class Slow {
      @Get('throws')
      async throws(@Res() reply: any) {
        await untilLeft(reply);
        throw new Error('broken');
      }
      @Get('answers')
      async answers(@Res() reply: any) {
        await untilLeft(reply);
        return send(reply);
      }
    }
    const filter = { catch: async (_: unknown, host: ArgumentsHost) => send(host.getArgs()[1]) };
    const web = await listen({
      platform: http2 ? 'fastify' : 'express',
      http2,
      controllers: [Slow],
      providers: [{ provide: APP_FILTER, useValue: filter }],
      options: { timeoutPerShutdownPhase: '4s' },
    });
    const client: any = http2
      ? connect(`http://127.0.0.1:${web.port}`)
      : await openSocket(web.port);
    if (http2) client.request({ ':path': path }).on('error', () => {});
    else client.socket.write(`GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`);
    await entered.opened;
    (http2 ? client : client.socket).destroy();
    await answered.opened;
    await web.app.close();
    return [replies.length, log.warnings];
  }

  it.each(['/throws', '/answers'])(
    "is no lost work for Fastify's reply over HTTP/2: %s",
    async (path) => {
      expect(await closeAfterLeaving(path, true, (reply) => reply.send('sorry'))).toEqual([1, []]);
    },
  );

  it('is no lost work in a filter on Express', async () => {
    const answer = (response: any) => once(response.end('sorry'), 'finish');
    expect(await closeAfterLeaving('/throws', false, answer)).toEqual([1, []]);
  });
});
