import { describe, expect, it } from '@jest/globals';
import { BullModule, InjectQueue } from '@nestjs/bullmq';
import { Controller, Get, Injectable, Scope } from '@nestjs/common';
import { CommandHandler, CqrsModule, EventBus, EventsHandler, ofType, Saga } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { ApplicationLifetime, formatPlan } from 'nestjs-ordered-lifecycle';
import type { Observable } from 'rxjs';
import { map } from 'rxjs/operators';
import { boot } from '../support/apps.js';
import { defineClass } from '../support/components.js';
import { beginClose, Scene } from '../support/entrances.js';
import { listen } from '../support/http.js';
import { log } from '../support/log.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { settle } from '../support/time.js';

const prismaOf = (scene: Scene) =>
  defineClass('Prisma', {
    methods: { onModuleDestroy: () => void scene.calls.push('disconnect') },
  });

/** Closes the app, and lets the work end only when the shutdown has had time to get ahead of it. */
async function closeAround(app: { close(): Promise<void> }, scene: Scene) {
  const closed = app.close();
  await scene.entered.opened;
  for (let turn = 0; turn < 5; turn++) await settle();
  scene.released.open();
  await closed;
  return scene.calls.slice(1);
}

const FINISHED_FIRST = ['begin work', 'end work', 'disconnect', 'stop Db'];

describe('an @OnEvent() listener', () => {
  it.each([
    [Scope.DEFAULT, {}],
    [Scope.DEFAULT, { async: true }],
    [Scope.DEFAULT, { nextTick: true }],
    [Scope.REQUEST, {}],
    [Scope.REQUEST, { async: true }],
  ])(
    'in scope %s with %j finishes before anything is torn down, also at the end of a chain',
    async (scope, options) => {
      const scene = new Scene();
      @Injectable({ scope })
      class Listener {
        constructor(private readonly events: EventEmitter2) {}
        @OnEvent('step', options)
        step(left: number) {
          return left > 1 ? this.events.emit('step', left - 1) : scene.work();
        }
      }
      const app = await boot({
        imports: [EventEmitterModule.forRoot()],
        providers: [Listener, scene.Db, prismaOf(scene)],
      });
      app.get(EventEmitter2).emit('step', 5);
      expect(await closeAround(app, scene)).toEqual(FINISHED_FIRST);
    },
  );

  it('keeps its result and its error, and is named at the timeout', async () => {
    const scene = new Scene();
    class Listener {
      @OnEvent('ask')
      answer() {
        return 42;
      }
      @OnEvent('fail', { suppressErrors: false })
      fail() {
        throw new Error('no');
      }
      @OnEvent('hang')
      hang() {
        return scene.work();
      }
    }
    const app = await boot({
      imports: [EventEmitterModule.forRoot()],
      providers: [Listener],
      options: { timeoutPerShutdownPhase: 20 },
    });
    const events = app.get(EventEmitter2);
    expect(await events.emitAsync('ask')).toEqual([42]);
    await expect(events.emitAsync('fail')).rejects.toThrow('no');
    expect(formatPlan(app.processor.plan())).toContain(
      'Event listeners: waited for as work in flight',
    );
    events.emit('hang');
    await app.close();
    expect(log.warnings).toEqual([
      expect.stringMatching(
        /^Timed out .* work in flight: Listener\.hang\. .*timeoutPerShutdownPhase/,
      ),
    ]);
  });

  it('is heard from a request during the drain, and may track more work', async () => {
    const [scene, request] = [new Scene(), new Scene()];
    @Controller()
    class Routes {
      constructor(
        private readonly events: EventEmitter2,
        private readonly lifetime: ApplicationLifetime,
      ) {}
      @Get()
      async get() {
        this.events.emit('ordered', await request.work());
      }
      @OnEvent('ordered')
      async hear() {
        await settle();
        this.lifetime.track(scene.work());
      }
    }
    const web = await listen({
      imports: [EventEmitterModule.forRoot()],
      controllers: [Routes],
      providers: [scene.Db, prismaOf(scene)],
    });
    const answer = web.get('/');
    await request.entered.opened;
    const { closed } = await beginClose(web.app, 'HTTP server');
    request.released.open();
    expect(await closeAround({ close: () => closed }, scene)).toEqual(FINISHED_FIRST);
    expect((await answer).status).toBe(200);
  });

  it('that a request has set off adds its job before the queue closes', async () => {
    const scene = new Scene();
    BullModule.queueClass = class {
      add = scene.work;
      close() {
        scene.calls.push('close queue');
      }
    };
    @Controller()
    class Routes {
      constructor(
        private readonly events: EventEmitter2,
        @InjectQueue('mails') private readonly mails: any,
      ) {}
      @Get()
      get() {
        this.events.emit('ordered');
      }
      @OnEvent('ordered')
      async hear() {
        await this.mails.add('job');
      }
    }
    const web = await listen({
      imports: [EventEmitterModule.forRoot(), BullModule.registerQueue({ name: 'mails' })],
      controllers: [Routes],
      // The drain would give the listener time by chance.
      options: { drainHttp: false },
    });
    await web.get('/');
    await closeAround(web.app, scene);
    expect(scene.calls.slice(-2)).toEqual(['end job', 'close queue']);
  });
});

describe('CQRS', () => {
  class Ordered {}
  class Ship {}

  // Version 10 has no request-scoped handlers.
  it.each(NEST_MAJOR > 10 ? [Scope.DEFAULT, Scope.REQUEST] : [Scope.DEFAULT])(
    'an event handler in scope %s finishes',
    async (scope) => {
      const scene = new Scene();
      @Injectable({ scope })
      @EventsHandler(Ordered)
      class Handler {
        readonly #work = scene.work;
        handle() {
          return this.#work();
        }
      }
      const app = await boot({
        imports: [CqrsModule],
        providers: [Handler, scene.Db, prismaOf(scene)],
      });
      app.get(EventBus).publish(new Ordered());
      expect(await closeAround(app, scene)).toEqual(FINISHED_FIRST);
    },
  );

  it("a saga's command finishes", async () => {
    const scene = new Scene();
    class Sagas {
      @Saga()
      ship = (events: Observable<any>) =>
        events.pipe(
          ofType(Ordered),
          map(() => new Ship()),
        );
    }
    @CommandHandler(Ship)
    class Shipping {
      execute() {
        return scene.work();
      }
    }
    const app = await boot({
      imports: [CqrsModule],
      providers: [Sagas, Shipping, scene.Db, prismaOf(scene)],
    });
    app.get(EventBus).publish(new Ordered());
    expect(await closeAround(app, scene)).toEqual(FINISHED_FIRST);
  });

  it('a bus that a test has replaced is left alone, without a warning', async () => {
    const bus = { register() {}, registerSagas() {} };
    const app = await boot({
      imports: [CqrsModule],
      override: (builder) => builder.overrideProvider(EventBus).useValue(bus),
    });
    expect([Object.keys(app.get(EventBus)), log.warnings]).toEqual([
      ['register', 'registerSagas'],
      [],
    ]);
  });
});
