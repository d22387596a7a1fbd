// Set-ups that few apps have, and that must work all the same.
import { expect, it } from '@jest/globals';
import { Controller, SetMetadata, UseInterceptors } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { ClientProxyFactory, JsonSocket, MessagePattern } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway } from '@nestjs/websockets';
import {
  CollectionOrder,
  formatTimeline,
  LifecycleProcessor,
  OrderedCollections,
  Phase,
  provideCollectionMember,
  provideEntrance,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { firstValueFrom } from 'rxjs';
import { freePorts } from '../../harness/ports.js';
import {
  boot,
  closeAfterTest,
  compile,
  defineModule,
  expectError,
  rejectionOf,
} from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass, Journal } from '../../support/components.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';
import { MemoryTransport } from '../../support/memory-transport.js';

@Controller()
class Cached {
  @MessagePattern('ask')
  @UseInterceptors({ intercept: () => ['from the cache'] as never })
  ask() {
    return 'from the handler';
  }
}

it('with a mock as the processor, listen() starts no afterListen component', async () => {
  const journal = new Journal();
  const methods = { start: () => journal.calls.push('start') };
  const module = await compile({
    providers: [
      defineClass('Registry', { methods, decorators: [Phase(0, { afterListen: true })] }),
    ],
    override: (builder) => builder.overrideProvider(LifecycleProcessor).useValue({}),
  });
  const app = module.createNestApplication();
  closeAfterTest(app);
  await app.listen(0, '127.0.0.1');
  expect([app.getHttpServer().listening, journal.calls]).toEqual([true, []]);
});

it('an interceptor may answer a message with a list in place of an Observable', async () => {
  const strategy = new MemoryTransport();
  const app = await createHttpApp({ controllers: [Cached] });
  app.connectMicroservice({ strategy });
  await (await app.startAllMicroservices()).init();
  expect(await strategy.deliver('ask')).toBe('from the cache');
});

it('a transport without getHandlers() gets a warning, and is left to Nest', async () => {
  const strategy = new MemoryTransport();
  Object.assign(strategy, { getHandlers: undefined });
  const app = await createHttpApp({ controllers: [Cached] });
  app.connectMicroservice({ strategy });
  await (await app.startAllMicroservices()).init();
  expect([await strategy.deliver('ask'), log.warnings]).toEqual([
    'from the cache',
    [expect.stringContaining('has no "getHandlers"')],
  ]);
});

it('a TCP transport with a socket class of its own answers the request in hand', async () => {
  const scene = new Scene();

  @Controller()
  class Messages {
    @MessagePattern('work')
    work() {
      return scene.work();
    }
  }

  const [port] = await freePorts(1);
  const options = { host: '127.0.0.1', port, socketClass: class extends JsonSocket {} };
  const app = await createHttpApp({ controllers: [Messages] });
  app.connectMicroservice({ options });
  await (await app.startAllMicroservices()).init();
  const client = ClientProxyFactory.create({ options });
  onCleanup(() => client.close());
  const reply = firstValueFrom(client.send('work', {}));
  await scene.entered.opened;
  const { closed } = await beginClose(app, 'TCP microservice');
  scene.released.open();
  await closed;
  expect([await reply, log.losses]).toEqual(['work', []]);
});

it('a WebSocket adapter that is set twice is one entrance', async () => {
  @WebSocketGateway()
  class Chat {}

  const app = await createHttpApp({ providers: [Chat] });
  const adapter = new WsAdapter(app);
  await app.useWebSocketAdapter(adapter).useWebSocketAdapter(adapter).init();
  const { entrances = [] } = app.get(LifecycleProcessor).plan();
  expect(entrances.filter(({ name }) => name === 'WebSocket gateways')).toHaveLength(1);
});

it("provideEntrance() calls its functions with a test's mock, which may lack what they use", async () => {
  const calls: string[] = [];
  const Consumer = defineClass('Consumer');
  const Jobs = defineClass('Jobs', { methods: { handle() {} } });
  SetMetadata('job', true)(
    Jobs.prototype,
    'handle',
    Object.getOwnPropertyDescriptor(Jobs.prototype, 'handle')!,
  );
  const entrance = provideEntrance(Consumer, {
    handlers: 'job',
    open: (consumer: any) => consumer.subscribe(),
    close: (consumer: any) => consumer.unsubscribe(),
  });
  const mock = { unsubscribe: () => void calls.push('unsubscribe') };
  const app = await boot({
    providers: [Consumer, Jobs, entrance],
    override: (builder) => builder.overrideProvider(Consumer).useValue(mock),
  });
  await app.close();
  expect([calls, log.errors]).toEqual([['unsubscribe'], []]);
});

it('a registered component stops after a last hook that is called early', async () => {
  const journal = new Journal();
  const Db = journal.component('Db', 0);
  const onApplicationShutdown = () => journal.calls.push('flush');
  const app = await compile([
    Db,
    defineClass('Buffer', { inject: [Db], methods: { onApplicationShutdown } }),
  ]);
  app.processor.register({
    name: 'Tunnel',
    phase: -1,
    stop: () => journal.calls.push('stop Tunnel'),
  });
  await (await app.init()).close();
  expect(journal.calls).toEqual(['start Db', 'flush', 'stop Db', 'stop Tunnel']);
});

it('an error of getCollectionOrder() is not swallowed', async () => {
  const getCollectionOrder = () => {
    throw new Error('no configuration');
  };
  const Stage = defineClass('Stage', {
    decorators: [CollectionOrder('stages')],
    methods: { getCollectionOrder },
  });
  const listed = boot([Stage]).then((app) => app.get(OrderedCollections).get('stages'));
  expect((await rejectionOf(listed)).message).toContain('no configuration');
});

it('integrations: true and audit: {} both mean on', async () => {
  const app = await boot({ options: { integrations: true, audit: {} } });
  await app.close();
  expect(app.processor.audit()).toEqual({ findings: [] });
});

it.each([
  ['vendor', 'useExisting: "vendor"'],
  [Symbol('vendor'), 'useExisting: '],
])(
  'an order for the token %p, which is no global guard, fails listen() with the fix',
  async (token, fix) => {
    const app = await createHttpApp({
      providers: [
        { provide: token, useValue: { canActivate: () => true } },
        provideCollectionMember(token, { collection: APP_GUARD, order: 1 }),
      ],
    });
    await expectError(app.listen(0, '127.0.0.1'), 'INVALID_TARGET', fix);
  },
);

it('moving a hook of a provider that has none says to give a function', async () => {
  const Client = defineClass('Client');
  const moved = provideLifecycle(Client, { phase: 0, stop: 'onModuleDestroy' });
  expect((await rejectionOf(boot([Client, moved]))).message).toContain('give a function');
});

it('a moved boot hook that throws keeps the next one from being called, as on plain Nest', async () => {
  const calls: string[] = [];
  const methods = {
    onModuleInit: () => Promise.reject(new Error('refused')),
    onApplicationBootstrap: () => calls.push('bootstrap'),
  };
  const Client = defineClass('Client', { methods });
  const start = ['onModuleInit', 'onApplicationBootstrap'] as const;
  await expectError(
    boot([Client, provideLifecycle(Client, { phase: 0, start })]),
    'START_FAILED',
    'refused',
  );
  expect(calls).toEqual([]);
});

it('two global modules that nothing tells apart get a number each in the error', async () => {
  const define = () => ({
    module: defineModule('CoreModule', { providers: [defineClass('Hidden')] }),
    global: true,
  });
  const named = provideLifecycle('Hidden', { phase: 0, stop: () => {} });
  const { message } = await rejectionOf(
    boot({ imports: [define(), define()], providers: [named] }),
  );
  expect([message.includes('Hidden #2'), message.includes('[its module')]).toEqual([true, false]);
});

it('the chart draws a slow span beside the critical chain in a colour of its own', () => {
  const span = { kind: 'start', start: 0, module: 'App' } as const;
  const spans = [
    { ...span, name: 'Db', duration: 900, critical: true },
    { ...span, name: 'Cache', duration: 500, critical: false },
  ];
  expect(formatTimeline({ spans }, 'svg').match(/class="(critical|other)"/g)).toEqual([
    'class="critical"',
    'class="other"',
  ]);
});
