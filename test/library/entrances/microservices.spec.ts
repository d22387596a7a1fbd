import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Scope, UseInterceptors } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  RpcException,
  Server,
  ServerTCP,
  Transport,
} from '@nestjs/microservices';
import {
  formatPlan,
  LifecycleProcessor,
  OrderedLifecycleModule,
  Phases,
} from 'nestjs-ordered-lifecycle';
import { concat, defer, firstValueFrom, interval, lastValueFrom, type Observable, of } from 'rxjs';
import { toArray } from 'rxjs/operators';
import { freePorts } from '../../harness/ports.js';
import { closeAfterTest, defineModule, expectError, rejectionOf } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { createHttpApp, type HttpAppSpec } from '../../support/http.js';
import { log } from '../../support/log.js';
import { fetchLocal } from '../../support/programs.js';
import { advance, gate, settle, useFakeTimers, watch } from '../../support/time.js';
import { createCertificate } from '../../support/certificate.js';

const TCP = 'TCP microservice';

function controllerOf(scene: Scene, { inject = [] as unknown[], scope = Scope.DEFAULT } = {}) {
  @Controller({ scope })
  class Messages {
    @MessagePattern('promise')
    promise() {
      return scene.work();
    }

    @MessagePattern('observable')
    observable() {
      return defer(() => scene.work());
    }

    @MessagePattern('intercepted')
    @UseInterceptors({ intercept: (_, next) => next.handle() })
    intercepted() {
      return scene.work();
    }

    @MessagePattern('throws')
    async throws() {
      throw new RpcException(await scene.work());
    }

    @MessagePattern('quick')
    quick() {
      scene.calls.push('quick');
      return 'quick';
    }

    @MessagePattern('endless')
    endless() {
      return interval(5);
    }

    @MessagePattern('finite')
    finite() {
      return concat(
        of('first'),
        defer(() => scene.work()),
      );
    }

    @(EventPattern('event') as MethodDecorator)
    first() {
      return undefined;
    }

    @(EventPattern('event') as MethodDecorator)
    second() {
      return scene.work();
    }
  }
  Reflect.defineMetadata('design:paramtypes', inject, Messages);
  return Messages;
}

async function tcpOptions(extra = {}) {
  const [port] = await freePorts(1);
  return { transport: Transport.TCP as const, options: { host: '127.0.0.1', port, ...extra } };
}

function clientOf(options: object) {
  const client = ClientProxyFactory.create(options);
  onCleanup(() => client.close());
  return { client, ask: (pattern: string) => firstValueFrom(client.send(pattern, {})) };
}

async function createHybrid(scene: Scene, spec: HttpAppSpec = {}, transport?: object) {
  const options = transport ?? (await tcpOptions());
  const app = await createHttpApp({
    controllers: [controllerOf(scene)],
    providers: [scene.Db],
    ...spec,
  });
  const microservice = app.connectMicroservice(options);
  await app.startAllMicroservices();
  return { app, microservice, options };
}

async function startHybrid(scene: Scene, spec: HttpAppSpec = {}, transport?: object) {
  const hybrid = await createHybrid(scene, spec, transport);
  await hybrid.app.listen(0, '127.0.0.1');
  scene.take();
  return { ...hybrid, ...clientOf(hybrid.options) };
}

describe('at a shutdown', () => {
  it.each([
    ['promise', Scope.DEFAULT],
    ['observable', Scope.DEFAULT],
    ['intercepted', Scope.DEFAULT],
    ['promise', Scope.REQUEST],
  ])(
    'a handler of the kind %s in scope %s finishes, and its reply arrives',
    async (pattern, scope) => {
      const scene = new Scene();
      const { app, ask } = await startHybrid(scene, {
        controllers: [controllerOf(scene, { scope })],
      });
      const reply = ask(pattern);
      await scene.entered.opened;
      const { closed } = await beginClose(app, TCP);
      scene.released.open();
      await closed;
      expect([await reply, scene.calls]).toEqual(['work', ['begin work', 'end work', 'stop Db']]);
      expect([log.warnings, log.lines]).toEqual([
        [],
        expect.arrayContaining([expect.stringMatching(/^Stopped phase 2000.*TCP/)]),
      ]);
    },
  );

  it("a handler's error reaches its sender", async () => {
    const scene = new Scene();
    const { app, ask } = await startHybrid(scene);
    const error = rejectionOf(ask('throws'));
    await scene.entered.opened;
    await beginClose(app, TCP);
    scene.released.open();
    expect(await error).toMatchObject({ message: 'work' });
  });

  it('a request over TLS is answered too', async () => {
    const scene = new Scene();
    const tls = await createCertificate();
    const server = await tcpOptions({ tlsOptions: tls });
    const { app } = await createHybrid(scene, {}, server);
    await app.init();
    const { ask } = clientOf({
      ...server,
      options: { ...server.options, tlsOptions: { ca: [tls.cert] } },
    });
    const reply = ask('promise');
    await scene.entered.opened;
    const { closed } = await beginClose(app, TCP);
    scene.released.open();
    await closed;
    expect([await reply, log.warnings]).toEqual(['work', []]);
  });

  it('every handler of an event finishes', async () => {
    const scene = new Scene();
    const { app, client } = await startHybrid(scene);
    client.emit('event', {});
    await scene.entered.opened;
    const { closed } = await beginClose(app, TCP);
    await settle();
    scene.released.open();
    await closed;
    expect(scene.calls).toEqual(['begin work', 'end work', 'stop Db']);
  });

  it('so does one that was added after listen()', async () => {
    const scene = new Scene();
    const { app, client, microservice } = await startHybrid(scene);
    const { serverInstance, server } = microservice as any;
    (serverInstance ?? server).addHandler('event', () => scene.work('added'), true);
    client.emit('event', {});
    await scene.entered.opened;
    const { closed } = await beginClose(app, TCP);
    scene.released.open();
    await closed;
    // The handlers of one event run side by side.
    const ends = scene.calls.slice(-3, -1).sort();
    expect([...ends, scene.calls.at(-1)]).toEqual(['end added', 'end work', 'stop Db']);
  });

  it('a new request is not run and fails, as a new connection does, also with retryAttempts', async () => {
    const scene = new Scene();
    const { app, ask, options } = await startHybrid(
      scene,
      {},
      await tcpOptions({ retryAttempts: 5 }),
    );
    const begun = ask('promise');
    await scene.entered.opened;
    const { closed } = await beginClose(app, TCP);
    const late = rejectionOf(ask('quick'));
    expect(await rejectionOf(clientOf(options).ask('quick'))).toMatchObject({
      code: 'ECONNREFUSED',
    });
    scene.released.open();
    await Promise.all([begun, late, closed]);
    expect(await rejectionOf(clientOf(options).ask('quick'))).toMatchObject({
      code: 'ECONNREFUSED',
    });
    expect(scene.calls).toEqual(['begin work', 'end work', 'stop Db']);
  });

  it('a finite stream ends whole, and an endless one with an error', async () => {
    const scene = new Scene();
    const { app, client } = await startHybrid(scene, {
      options: { timeoutPerShutdownPhase: 1500 },
    });
    const ticking = gate();
    const ended = new Promise((error) =>
      client.send('endless', {}).subscribe({ next: ticking.open, error }),
    );
    const finite = lastValueFrom(client.send('finite', {}).pipe(toArray()));
    await Promise.all([ticking.opened, scene.entered.opened]);
    const { closed } = await beginClose(app, TCP);
    scene.released.open();
    await closed;
    expect([await finite, await ended, log.warnings]).toEqual([
      ['first', 'work'],
      expect.objectContaining({ message: 'The service is shutting down.' }),
      [expect.stringMatching(/has cut a stream.*Messages.endless/)],
    ]);
  });

  it('the log names the entrance and its unfinished handlers at the timeout', async () => {
    const scene = new Scene();
    const { app, ask } = await startHybrid(scene, { options: { timeoutPerShutdownPhase: 50 } });
    const failed = rejectionOf(ask('promise'));
    await scene.entered.opened;
    await app.close();
    await failed;
    expect(log.warnings).toContainEqual(
      expect.stringContaining(
        'The drain of TCP microservice ran out of time. Unfinished: Messages.promise. ',
      ),
    );
    expect(scene.calls).toEqual(['begin work', 'stop Db']);
  });

  it.each([Phases.HTTP, 3000])(
    'what a handler depends on in phase %i stops after it',
    async (phase) => {
      const scene = new Scene();
      const Client = scene.component('Client', phase);
      const { app, ask } = await startHybrid(scene, {
        controllers: [controllerOf(scene, { inject: [Client] })],
        providers: [Client],
      });
      expect(app.get(LifecycleProcessor).plan().entrances).toContainEqual({
        name: TCP,
        phase,
        handlers: ['Messages'],
      });
      const reply = ask('promise');
      await scene.entered.opened;
      const { closed } = await beginClose(app, TCP);
      await settle();
      scene.released.open();
      await Promise.all([reply, closed]);
      expect(scene.calls).toEqual(['begin work', 'end work', 'stop Client']);
    },
  );

  it("an HTTP request in flight can still call the app's own transport", async () => {
    const scene = new Scene();
    @Controller()
    class Routes {
      @Get()
      async get() {
        await scene.work();
        return hybrid.ask('quick');
      }
    }
    const hybrid: any = await startHybrid(scene, { controllers: [Routes, controllerOf(scene)] });
    const answer = fetchLocal(hybrid.app.getHttpServer().address().port, '/');
    await scene.entered.opened;
    await beginClose(hybrid.app, TCP);
    scene.released.open();
    expect(await (await answer).text()).toBe('quick');
  });

  it.each([undefined, 'beforeApplicationShutdown', 'onModuleDestroy'] as const)(
    'close() of a pure microservice lets a handler finish, with stopOn %s',
    async (stopOn) => {
      const scene = new Scene();
      const options = await tcpOptions();
      const Root = defineModule('AppModule', {
        imports: [OrderedLifecycleModule.forRoot({ stopOn })],
        controllers: [controllerOf(scene)],
        providers: [scene.Db],
      });
      const app = await NestFactory.createMicroservice(Root, { ...options, logger: log });
      closeAfterTest(app);
      await app.listen();
      const reply = clientOf(options).ask('promise');
      await scene.entered.opened;
      const closed = app.close();
      await settle();
      scene.released.open();
      await closed;
      expect([await reply, scene.calls]).toEqual([
        'work',
        ['start Db', 'begin work', 'end work', 'stop Db'],
      ]);
    },
  );

  it('a transport that starts after listen() is drained too', async () => {
    const scene = new Scene();
    const options = await tcpOptions();
    const app = await createHttpApp({ controllers: [controllerOf(scene)], providers: [scene.Db] });
    app.connectMicroservice(options);
    await app.listen(0, '127.0.0.1');
    await app.startAllMicroservices();
    const reply = clientOf(options).ask('promise');
    await scene.entered.opened;
    await beginClose(app, TCP);
    scene.released.open();
    expect(await reply).toBe('work');
  });

  it('a transport serves through preStopDelay, also with no HTTP port', async () => {
    const scene = new Scene();
    const { app, options } = await createHybrid(scene, { options: { preStopDelay: 500 } });
    await app.init();
    const closed = app.close();
    expect(await clientOf(options).ask('quick')).toBe('quick');
    await closed;
    expect(log.lines).toContainEqual(expect.stringContaining('Still serving for 500 ms'));
  });

  it('another app of the process goes on serving, as this one does after stop() and pause()', async () => {
    const [closing, staying] = [await startHybrid(new Scene()), await startHybrid(new Scene())];
    await closing.app.close();
    await staying.app.get(LifecycleProcessor).pause();
    await staying.app.get(LifecycleProcessor).resume();
    expect(await staying.app.get(LifecycleProcessor).stop()).toEqual({
      stopped: ['Db'],
      failed: [],
      timedOut: [],
    });
    expect(await staying.ask('quick')).toBe('quick');
    expect(
      staying.app
        .get(LifecycleProcessor)
        .status()
        .map(({ name }) => name),
    ).toEqual(['Db']);
  });
});

class MemoryTransport extends Server {
  closes = 0;
  listen(callback: () => void) {
    callback();
  }
  close() {
    this.closes++;
  }
  on() {}
  unwrap<T>() {
    return undefined as T;
  }
  async deliver(pattern: string) {
    return lastValueFrom(
      this.transformToObservable(
        await this.getHandlerByPattern(pattern)!({}),
      ) as Observable<unknown>,
    );
  }
}

describe('a custom transport', () => {
  it('is closed once, after its handlers have finished', async () => {
    const [scene, strategy] = [new Scene(), new MemoryTransport()];
    const { app } = await createHybrid(scene, {}, { strategy });
    await app.init();
    const reply = strategy.deliver('promise');
    const { closed } = await beginClose(app, 'MemoryTransport microservice');
    await settle();
    expect(strategy.closes).toBe(0);
    scene.released.open();
    await closed;
    expect([await reply, strategy.closes, scene.calls.at(-1)]).toEqual(['work', 1, 'stop Db']);
  });

  it('may add handlers of its own', async () => {
    const [scene, strategy] = [new Scene(), new MemoryTransport()];
    strategy.addHandler('own', () => scene.work());
    const { app } = await createHybrid(
      scene,
      { options: { timeoutPerShutdownPhase: 20 } },
      { strategy },
    );
    await app.init();
    void strategy.deliver('own');
    await app.close();
    expect(log.warnings.join()).toContain('Unfinished: the handler of own');
  });
});

describe('at boot', () => {
  async function createEarly(build: (scene: Scene) => HttpAppSpec) {
    const [scene, strategy] = [new Scene(), new MemoryTransport()];
    const { app } = await createHybrid(scene, build(scene), { strategy });
    return { scene, app, deliver: () => watch(strategy.deliver('quick')) };
  }

  it('a handler waits for the phases below 0 and for its dependencies, and for nothing else', async () => {
    let parts!: ReturnType<Scene['slowStarter']>[];
    const { app, deliver } = await createEarly((scene) => {
      parts = [
        scene.slowStarter('Db', -1),
        scene.slowStarter('Cache', 0),
        scene.slowStarter('Other', 1),
      ];
      const Service = defineClass('Service', { inject: [parts[1].type] });
      return {
        controllers: [controllerOf(scene, { inject: [Service] })],
        providers: [Service, ...parts.map(({ type }) => type)],
      };
    });
    const reply = deliver();
    const booted = app.init();
    const states = [];
    for (const part of parts) {
      await part.starting.then(settle);
      states.push(reply.state);
      part.finish();
    }
    await booted;
    expect([states, reply.value]).toEqual([['pending', 'pending', 'resolved'], 'quick']);
  });

  it('nothing is held if there is nothing to wait for', async () => {
    useFakeTimers();
    const { deliver } = await createEarly((scene) => ({
      providers: [scene.component('Worker', 1000)],
    }));
    const reply = deliver();
    await settle();
    expect(reply.value).toBe('quick');
    await advance(10_000);
    expect(log.warnings).toEqual([]);
  });

  it('a hybrid app that never boots serves after a warning', async () => {
    useFakeTimers();
    const { deliver } = await createEarly(() => ({}));
    const reply = deliver();
    await advance(1999);
    expect(reply.state).toBe('pending');
    await advance(1).then(settle);
    expect([reply.value, log.warnings]).toEqual([
      'quick',
      [expect.stringMatching(/init\(\) or listen\(\), so Db never started/)],
    ]);
  });

  it('a long hold is logged, and a failed boot fails what was held', async () => {
    useFakeTimers();
    let db!: ReturnType<Scene['slowStarter']>;
    const { app, scene, deliver } = await createEarly((each) => ({
      providers: [(db = each.slowStarter('Db', -1)).type],
    }));
    const booted = app.init();
    await db.starting;
    const held = deliver();
    await advance(5000);
    expect(log.warnings).toContain(
      'Still holding back the work of MemoryTransport microservice after 5 s, for the start of Db',
    );
    db.fail(new Error('no'));
    await expectError(booted, 'START_FAILED');
    const late = deliver();
    await settle();
    expect([held.state, late.state, scene.calls]).toEqual(['rejected', 'rejected', ['start Db']]);
  });
});

describe('integrations', () => {
  it.each([false, 'off', { microservices: false }, { microservices: ' False', cqrs: '' }])(
    '%j leaves a transport to Nest',
    async (integrations) => {
      const { app, options } = await createHybrid(new Scene(), { options: { integrations } });
      expect(await clientOf(options).ask('quick')).toBe('quick');
      expect(formatPlan(app.get(LifecycleProcessor).plan())).not.toContain('TCP');
    },
  );

  it('another key leaves it in the plan', async () => {
    const { app } = await createHybrid(new Scene(), {
      options: { integrations: { bullmq: false } },
    });
    const plan = app.get(LifecycleProcessor).plan();
    expect(formatPlan(plan)).toContain(
      '  TCP microservice: drains in phase 2000; handled by Messages',
    );
    expect(formatPlan(plan, 'mermaid')).toContain('TCP microservice<br/>drains in phase 2000');
  });

  it.each([
    [{ bulls: false }, 'microservices, websockets, graphql, bullmq, schedule, eventEmitter, cqrs'],
    [{ cqrs: 'never' }, 'integrations.cqrs must be true or false'],
    [['cqrs'], 'must be an object'],
  ])('%j fails the boot', async (integrations: any, message) => {
    await expectError(createHttpApp({ options: { integrations } }), 'INVALID_OPTION', message);
  });

  it('a missing private member gets one warning, and the transport is left to Nest', async () => {
    class Changed extends ServerTCP {
      override listen(callback: () => void) {
        callback();
      }
      override close() {}
    }
    const app = await createHttpApp({ controllers: [controllerOf(new Scene())] });
    for (const strategy of [new Changed({}), new Changed({})]) {
      app.connectMicroservice({ strategy: Object.assign(strategy, { server: undefined }) });
    }
    await app.startAllMicroservices();
    expect(log.warnings).toEqual([
      expect.stringMatching(/@nestjs\/microservices has no "server".*microservices: false/),
    ]);
  });
});
