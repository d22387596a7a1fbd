// Work also uses components that its own class does not inject: through middleware, guards and buses.
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Scope, Sse, UseGuards } from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core';
import { CommandBus, CommandHandler, CqrsModule } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { MessagePattern } from '@nestjs/microservices';
import { Interval, ScheduleModule, Timeout } from '@nestjs/schedule';
import { ApplicationLifetime, LifecycleProcessor, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { map, timer } from 'rxjs';
import { boot, defineModule } from '../support/apps.js';
import { defineClass, Journal } from '../support/components.js';
import { createHttpApp, type HttpAppSpec, listen } from '../support/http.js';
import { log } from '../support/log.js';
import { MemoryTransport } from '../support/memory-transport.js';
import { gate, pass, settle, sleep, timeOf, useFakeTimers, watch } from '../support/time.js';

class Save {}

function defineSaveHandler(Db: unknown, execute: () => unknown) {
  const decorators = [CommandHandler(Save)];
  return defineClass('SaveHandler', { inject: [Db], decorators, methods: { execute } });
}

describe('a request of 12 s keeps a component of phase 0 up', () => {
  type Use = HttpAppSpec & { inject?: unknown; work?: (injected: any) => unknown };
  const intercept = (_: unknown, next: any) => next.handle();
  const defineInterceptor = (Db: unknown) =>
    defineClass('Audit', { inject: [Db], methods: { intercept } });

  const uses: Record<string, (Db: any, save: () => Promise<void>) => Use> = {
    middleware(Db) {
      const use = (_request: unknown, _response: unknown, next: () => void) => next();
      const methods = { use, onModuleDestroy() {} };
      const Session = defineClass('Session', { inject: [Db], methods });
      const Web = defineModule('Web', {});
      Web.prototype.configure = (consumer: any) => consumer.apply(Session, use).forRoutes('slow');
      return { imports: [Web] };
    },
    'a function as middleware'(Db) {
      const use = (_request: unknown, _response: unknown, next: () => void) => next();
      const configure = (consumer: any) => consumer.apply(use).forRoutes('slow');
      const Web = defineModule('Web', {});
      Inject(Db)(Web, undefined, 0);
      Web.prototype.configure = configure;
      return { imports: [Web] };
    },
    'an interceptor that is no provider': (Db) => ({
      prepare: (app) => app.useGlobalInterceptors({ db: app.get(Db), intercept } as never),
    }),
    'a global interceptor': (Db) => ({
      providers: [{ provide: APP_INTERCEPTOR, useClass: defineInterceptor(Db) }],
    }),
    'a request-scoped global interceptor': (Db) => ({
      providers: [
        { provide: APP_INTERCEPTOR, useClass: defineInterceptor(Db), scope: Scope.REQUEST },
      ],
    }),
    'useGlobalInterceptors()'(Db) {
      const Audit = defineInterceptor(Db);
      return { providers: [Audit], prepare: (app) => app.useGlobalInterceptors(app.get(Audit)) };
    },
    'an event listener'(Db, save) {
      @Injectable()
      class Listener {
        constructor(@Inject(Db) readonly db: unknown) {}
        @OnEvent('done')
        hear() {
          return save();
        }
      }
      return {
        imports: [EventEmitterModule.forRoot()],
        providers: [Listener],
        inject: EventEmitter2,
        work: (emitter) => emitter.emitAsync('done'),
      };
    },
    'a command handler': (Db, save) => ({
      imports: [CqrsModule],
      providers: [defineSaveHandler(Db, save)],
      inject: CommandBus,
      work: (bus) => bus.execute(new Save()),
    }),
    'a promise that it tracks': (Db, save) => ({
      providers: [
        {
          provide: 'mailer',
          useClass: defineClass('Mailer', { inject: [Db, ApplicationLifetime] }),
        },
      ],
      inject: 'mailer',
      work: ({ injected: [, lifetime] }) => void lifetime.track(save(), 'mail'),
    }),
  };

  it.each(Object.keys(uses))('for %s', async (name) => {
    const journal = new Journal();
    const Db = journal.component('Db', Phases.DEFAULT);
    const save = () => sleep(500).then(() => void journal.calls.push('saved'));
    const { inject = ApplicationLifetime, work = save, ...spec } = uses[name](Db, save);
    const entered = gate();

    @Controller()
    class Routes {
      constructor(@Inject(inject as string) readonly injected: unknown) {}
      @Get('slow')
      async slow() {
        entered.open();
        await sleep(12_000);
        await work(this.injected);
        return 'done';
      }
    }

    const Database = {
      module: defineModule('Database', { providers: [Db], exports: [Db] }),
      global: true,
    };
    const { app, get, processor } = await listen({
      ...spec,
      imports: [Database, ...(spec.imports ?? [])],
      providers: [journal.component('Metrics', Phases.DEFAULT), ...(spec.providers ?? [])],
      controllers: [Routes],
    });
    const hookOwners = (processor.plan().hooks ?? []).map((hook) => hook.name);
    expect(hookOwners.includes('Session')).toBe(name === 'middleware');
    journal.take();
    useFakeTimers();
    const answer = get('/slow', { agent: false });
    await entered.opened;
    await timeOf(app.close());
    expect([(await answer).body, journal.calls, log.losses]).toEqual([
      'done',
      ['stop Metrics', 'saved', 'stop Db'],
      [],
    ]);
  });
});

it("a job finishes before a component of its own phase that a command's handler injects", async () => {
  const journal = new Journal();
  const Db = journal.component('Db', Phases.WORKERS);
  const [entered, released] = [gate(), gate()];

  @Injectable()
  class Job {
    constructor(readonly bus: CommandBus) {}
    @Timeout(1)
    async run() {
      entered.open();
      await released.opened;
      await this.bus.execute(new Save());
    }
  }

  const app = await boot({
    imports: [CqrsModule, ScheduleModule.forRoot()],
    providers: [Db, Job, defineSaveHandler(Db, () => journal.calls.push('saved'))],
  });
  await entered.opened;
  const closed = app.close();
  await settle()
    .then(settle)
    .then(() => released.open());
  await closed;
  expect(journal.calls).toEqual(['start Db', 'saved', 'stop Db']);
});

it.each(['its own', 'a global'])('a message waits for what %s guard injects', async (kind) => {
  const journal = new Journal();
  const Db = journal.component('Db', Phases.DEFAULT);
  const canActivate = () => journal.calls.push('guard') > 0;
  const Guard = defineClass('Guard', { inject: [Db], methods: { canActivate } });
  const isGlobal = kind === 'a global';

  @Controller()
  @UseGuards(...(isGlobal ? [] : [Guard]))
  class Messages {
    @MessagePattern('ask')
    ask() {
      return 'answer';
    }
  }

  const app = await createHttpApp({
    controllers: [Messages],
    providers: [Db, ...(isGlobal ? [{ provide: APP_GUARD, useClass: Guard }] : [])],
  });
  const strategy = new MemoryTransport();
  app.connectMicroservice({ strategy }, { inheritAppConfig: true });
  useFakeTimers();
  await app.startAllMicroservices();
  const early = strategy.deliver('ask');
  await pass(4000);
  await app.init();
  await early;

  const processor = app.get(LifecycleProcessor);
  await timeOf(processor.pause());
  const paused = watch(strategy.deliver('ask'));
  await pass(500);
  await processor.resume();
  await pass(500);
  expect([journal.calls, paused.value]).toEqual([
    ['start Db', 'guard', 'stop Db', 'start Db', 'guard'],
    'answer',
  ]);
});

it('no scheduled run begins while the drain waits only for a stream', async () => {
  let runs = 0;

  @Controller()
  class Feed {
    @Sse()
    feed() {
      return timer(0, 500).pipe(map((data) => ({ data: { data } })));
    }
  }

  @Injectable()
  class Job {
    @Interval(100)
    run() {
      runs++;
    }
  }

  useFakeTimers();
  const imports = [ScheduleModule.forRoot()];
  const { app, open } = await listen({ imports, controllers: [Feed], providers: [Job] });
  const opened = open('/');
  await timeOf(opened).then(() => pass(500));
  (await opened).on('error', () => {}).resume();
  const closed = app.close();
  await pass(500);
  const before = runs;
  expect([(await timeOf(closed)) > 6000, before > 0, runs - before]).toEqual([true, true, 0]);
});

it('with shutdownTimeout, a listener of 15 s keeps the workers that it injects, and what they inject', async () => {
  const journal = new Journal();
  const Db = journal.component('Db', Phases.WORKERS - 1);
  const Mailer = journal.component('Mailer', Phases.WORKERS, { inject: [Db] });
  const Printer = journal.component('Printer', Phases.WORKERS);
  const Cache = journal.component('Cache', Phases.WORKERS);

  @Injectable()
  class Slow {
    constructor(
      @Inject(Mailer) readonly mailer: unknown,
      @Inject(Printer) readonly printer: unknown,
    ) {}
    @OnEvent('order')
    async hear() {
      await sleep(15_000);
      journal.calls.push('heard');
    }
  }

  @Injectable()
  class Quick {
    constructor(@Inject(Cache) readonly cache: unknown) {}
    @OnEvent('order')
    hear() {
      return sleep(1000);
    }
  }

  const app = await boot({
    options: { shutdownTimeout: '60s' },
    imports: [EventEmitterModule.forRoot()],
    providers: [Db, Mailer, Printer, Cache, Slow, Quick],
  });
  journal.take();
  useFakeTimers();
  app.get(EventEmitter2).emit('order');
  await timeOf(app.close());
  expect([
    journal.calls.slice(0, 2),
    journal.calls.slice(2, 4).sort(),
    journal.calls[4],
    log.losses,
  ]).toEqual([['stop Cache', 'heard'], ['stop Mailer', 'stop Printer'], 'stop Db', []]);
});

it('a message to a component below phase 0 does not wait for the start of that component', async () => {
  const strategy = new MemoryTransport();
  const answers: unknown[] = [];

  @Phase(Phases.INFRASTRUCTURE)
  @Controller()
  class Peer {
    async start() {
      answers.push(await strategy.deliver('ping'));
    }
    @MessagePattern('ping')
    ping() {
      return 'pong';
    }
  }

  // A global guard may be a proxy that throws for what it does not have.
  const guard = new Proxy(
    { canActivate: () => true },
    {
      ownKeys() {
        throw new Error('not allowed');
      },
    },
  );
  const app = await createHttpApp({ controllers: [Peer] });
  app.useGlobalGuards(guard).connectMicroservice({ strategy }, { inheritAppConfig: true });
  await (await app.startAllMicroservices()).init();
  expect(answers).toEqual(['pong']);
});
