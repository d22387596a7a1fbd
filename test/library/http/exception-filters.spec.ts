// Nest does not await an exception filter, so one that answers and then writes a log would be cut.
import { expect, it, describe } from '@jest/globals';
import {
  type ArgumentsHost,
  Catch,
  Controller,
  Get,
  Injectable,
  type MiddlewareConsumer,
  Module,
  Scope,
} from '@nestjs/common';
import { APP_FILTER, HttpAdapterHost } from '@nestjs/core';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';
import { findingsOf } from '../../support/audit.js';
import { listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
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
