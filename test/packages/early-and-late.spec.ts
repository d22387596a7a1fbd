// Handlers that come before what they use is ready, and listeners that outlast it.
import { describe, expect, it } from '@jest/globals';
import { Controller, Injectable, type Provider, Scope } from '@nestjs/common';
import { CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { MessagePattern } from '@nestjs/microservices';
import { formatPlan, LifecycleProcessor, Phases } from 'nestjs-ordered-lifecycle';
import { boot, expectError, rejectionOf } from '../support/apps.js';
import { onCleanup } from '../support/cleanup.js';
import { defineClass } from '../support/components.js';
import { Scene } from '../support/entrances.js';
import { createHttpApp, type HttpAppSpec } from '../support/http.js';
import { log } from '../support/log.js';
import { MemoryTransport } from '../support/memory-transport.js';
import { advance, gate, settle, sleep, useFakeTimers, watch } from '../support/time.js';

function handlerOf(
  handle: (this: any) => unknown,
  inject: unknown[] = [],
  methods = {},
  name = 'Messages',
) {
  const type = defineClass(name, {
    inject,
    methods: { handle, ...methods },
    decorators: [Controller()],
  });
  MessagePattern(name)(type.prototype, 'handle', { value: handle });
  return type;
}

async function createHybrid(spec: HttpAppSpec) {
  const [app, strategy] = [await createHttpApp(spec), new MemoryTransport()];
  app.connectMicroservice({ strategy });
  await app.startAllMicroservices();
  return { app, strategy, deliver: () => strategy.deliver('Messages') };
}

describe('at boot a handler waits', () => {
  it.each(['its class', 'a dependency', 'a transient dependency'])(
    'for the onModuleInit of %s, and of nothing else',
    async (owner) => {
      const [own, other] = [gate(), gate()];
      const methods = { onModuleInit: () => own.opened };
      const scope = owner.includes('transient') ? Scope.TRANSIENT : Scope.DEFAULT;
      const Cache = defineClass('Cache', { methods, decorators: [Injectable({ scope })] });
      const Service = defineClass('Service', { inject: [Cache] });
      const { app, deliver } = await createHybrid({
        controllers: [
          owner === 'its class' ? handlerOf(() => 1, [], methods) : handlerOf(() => 1, [Service]),
        ],
        providers: [
          Cache,
          Service,
          defineClass('Other', { methods: { onApplicationBootstrap: () => other.opened } }),
        ],
      });
      const reply = watch(deliver());
      const booted = app.init();
      await sleep(20);
      expect(reply.state).toBe('pending');
      own.open();
      expect(await deliver()).toBe(1);
      other.open();
      await booted;
    },
  );

  it('for no more than 5 s, since the hook may be waiting for it', async () => {
    const asking = gate();
    const onModuleInit = () => (asking.open(), deliver());
    const { app, deliver }: any = await createHybrid({
      controllers: [handlerOf(() => 1, [], { onModuleInit })],
    });
    useFakeTimers();
    const booted = watch(app.init());
    await asking.opened;
    await advance(4999);
    expect(booted.state).toBe('pending');
    await advance(1).then(settle);
    expect(booted.state).toBe('resolved');
    expect(log.warnings).toContainEqual(
      expect.stringMatching(/waited 5 s for onModuleInit\(\) of Messages/),
    );
  });

  it('for the handlers of the buses that it uses, however long the database takes', async () => {
    const scene = new Scene();
    const db = scene.slowStarter('Db', -1);
    class Ship {}
    @CommandHandler(Ship)
    class Shipping {
      async execute() {
        return 'shipped';
      }
      @OnEvent('ordered')
      hear() {}
    }
    async function handle(this: any) {
      return [this.injected[1].emit('ordered'), await this.injected[0].execute(new Ship())];
    }
    const { app, deliver } = await createHybrid({
      imports: [CqrsModule, EventEmitterModule.forRoot()],
      controllers: [handlerOf(handle, [CommandBus, EventEmitter2])],
      providers: [Shipping, db.type],
    });
    const booted = app.init();
    await db.starting;
    useFakeTimers();
    const reply = deliver();
    await advance(8000).then(db.finish);
    expect(await booted.then(() => reply)).toEqual([true, 'shipped']);
  });
});

it('an onModuleInit that throws lets the handlers in flight finish before the boot fails', async () => {
  const scene = new Scene();
  const onModuleInit = () => scene.entered.opened.then(() => Promise.reject(new Error('no')));
  const { app, strategy, deliver } = await createHybrid({
    controllers: [handlerOf(() => scene.work())],
    providers: [defineClass('Broken', { methods: { onModuleInit } })],
  });
  const reply = deliver();
  const failure = rejectionOf(app.init()).then(() => scene.calls.push('failed'));
  await sleep(20).then(() => scene.released.open());
  await Promise.all([failure, reply]);
  expect([scene.calls, strategy.isOpen]).toEqual([['begin work', 'end work', 'failed'], false]);
});

describe.each(['event-emitter', 'cqrs'])('a listener of %s', (kind) => {
  class Happened {}
  async function start(handle: () => unknown, providers: Provider[] = [], options = {}) {
    const Listener = defineClass('Listener', { inject: providers, methods: { handle } });
    if (kind === 'cqrs') EventsHandler(Happened)(Listener);
    else OnEvent('happened')(Listener.prototype, 'handle', { value: handle });
    const imports = [kind === 'cqrs' ? CqrsModule : EventEmitterModule.forRoot()];
    const app = await boot({ options, imports, providers: [Listener, ...providers] });
    const emit = () =>
      kind === 'cqrs'
        ? app.get(EventBus).publish(new Happened())
        : app.get(EventEmitter2).emit('happened');
    return { app, emit };
  }

  it('that outlasts the timeout of a worker which it uses is named once, and the worker is stopped once', async () => {
    const scene = new Scene();
    const { app, emit } = await start(
      () => scene.work(),
      [scene.component('Mailer', Phases.WORKERS)],
      { timeoutPerShutdownPhase: 20 },
    );
    emit();
    await app.close();
    scene.released.open();
    await settle();
    expect(scene.calls).toEqual(['start Mailer', 'begin work', 'stop Mailer', 'end work']);
    expect(log.warnings).toEqual([
      expect.stringMatching(/^Timed out waiting for work in flight: Listener.handle\. /),
    ]);
  });

  it("that a timer of the app's keeps busy does not hold the close", async () => {
    const { app, emit } = await start(() => sleep(25), [], {
      timeoutPerShutdownPhase: '30s',
      stopOn: 'onModuleDestroy',
    });
    const timer = setInterval(emit, 5);
    onCleanup(() => clearInterval(timer));
    emit();
    await app.close();
    expect(log.warnings.filter((line) => !line.includes('no handler or saga hears it'))).toEqual(
      [],
    );
  });

  it('is waited for at the end of a long chain', async () => {
    let runs = 0;
    const { app, emit }: any = await start(() => sleep(3).then(() => ++runs < 12 && void emit()));
    emit();
    await app.close();
    expect(runs).toBe(12);
  });
});

it('a CQRS event that nobody can hear any more is in the log', async () => {
  class Flushed {}
  const stop = () => app.get(EventBus).publish(new Flushed());
  const app: any = await boot({
    imports: [CqrsModule],
    providers: [new Scene().component('Buffer', 0, { stop })],
  });
  await app.close();
  expect(log.warnings).toEqual([
    expect.stringMatching(/^Flushed was published after .* no handler or saga hears it/),
  ]);
});

it('the plan counts the handlers of an entrance that has many, each name once', async () => {
  const controllers = Array.from({ length: 100 }, (_, index) =>
    handlerOf(() => 1, [], {}, `C${index % 50}`),
  );
  const { app } = await createHybrid({ controllers });
  expect(formatPlan(app.get(LifecycleProcessor).plan())).toMatch(
    /handled by 50 classes: C0, C1, C2, C3, C4 and 45 more$/m,
  );
});

it('integrations as a Map fails the boot, and is not ignored', async () => {
  const integrations: any = new Map([['microservices', false]]);
  await expectError(createHybrid({ options: { integrations } }), 'INVALID_OPTION', 'an object');
});
