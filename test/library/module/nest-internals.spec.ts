// One test for each internal that lib relies on, so that a change in Nest fails by its name.
import { once } from 'node:events';
import { createServer as createHttpServer, get, request, ServerResponse } from 'node:http';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { describe, expect, it, jest } from '@jest/globals';
import {
  Controller,
  forwardRef,
  Get,
  Inject,
  Next,
  Optional,
  Res,
  UseGuards,
} from '@nestjs/common';
import {
  GraphInspector,
  LazyModuleLoader,
  ModuleRef,
  ModulesContainer,
  NestApplicationContext,
  NestContainer,
  NestFactory,
} from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import WebSocket, { WebSocketServer } from 'ws';
import { injectorPrototype } from '../../../lib/nest/injector.js';
import { assertSettlementSignal } from '../../../lib/nest/settlement.js';
import { defineModule, expectError } from '../../support/apps.js';
import { createCertificate } from '../../support/certificate.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { NEST_MAJOR } from '../../support/nest-version.js';
import { settle } from '../../support/time.js';

async function plainNest(metadata: object) {
  const app = await Test.createTestingModule(metadata).compile();
  const modules: any[] = [...app.get(ModulesContainer).values()];
  const moduleNamed = (name: string) => modules.find(({ metatype }) => metatype.name === name);
  return { app, moduleNamed, root: moduleNamed('RootTestModule') };
}

const value = { provide: 'value', useValue: 1 };

describe('Nest', () => {
  it('calls each hook of all providers in one method of NestApplicationContext', async () => {
    const calls: string[] = [];
    const callers = {
      callInitHook: 'onModuleInit',
      callBootstrapHook: 'onApplicationBootstrap',
      callDestroyHook: 'onModuleDestroy',
      callBeforeShutdownHook: 'beforeApplicationShutdown',
      callShutdownHook: 'onApplicationShutdown',
    };
    const methods: any = {};
    const prototype: any = NestApplicationContext.prototype;
    for (const [caller, hook] of Object.entries(callers)) {
      const original = prototype[caller];
      methods[hook] = () => calls.push(hook);
      jest.spyOn(prototype, caller).mockImplementation(function (this: unknown) {
        calls.push(caller);
        return original.call(this);
      });
    }
    const { app, root } = await plainNest({ providers: [defineClass('Hooked', { methods })] });
    await (await app.createNestApplication({ logger: false }).init()).close();
    expect(calls).toEqual(Object.entries(callers).flat());
    expect((app as any).container).toBe(root.container);
  });

  it('passes every serving context through selectContextModule(), and its signals through listenToShutdownSignals()', async () => {
    const prototype: any = NestApplicationContext.prototype;
    const selected = jest.spyOn(prototype, 'selectContextModule');
    const listened = jest.spyOn(prototype, 'listenToShutdownSignals').mockReturnValue(undefined);
    const http = (await plainNest({})).app.createNestApplication();
    const microservice = http.connectMicroservice({});
    http.enableShutdownHooks(['SIGTERM']);
    expect(selected.mock.contexts.map((context: any) => context.constructor.name)).toEqual([
      'NestApplication',
      'NestMicroservice',
    ]);
    expect([listened.mock.calls[0][0], 'setIsTerminated' in microservice]).toEqual([
      ['SIGTERM'],
      true,
    ]);
  });

  it('keeps injection metadata under the keys that lib/nest/injections.ts reads', () => {
    class Target {}
    for (const decorate of [Inject('a'), Optional()]) {
      decorate(Target, undefined, 0);
      decorate(Target.prototype, 'key');
    }
    const read = (key: string) => Reflect.getMetadata(key, Target);
    expect(
      [
        'self:paramtypes',
        'self:properties_metadata',
        'optional:paramtypes',
        'optional:properties_metadata',
      ].map(read),
    ).toEqual([[{ index: 0, param: 'a' }], [{ key: 'key', type: 'a' }], [0], ['key']]);
  });

  it('records injections in getCtorMetadata() and getPropertiesMetadata()', async () => {
    const User = defineClass('User', {
      inject: ['value'],
      decorators: [(type) => Inject('value')(type.prototype, 'key')],
    });
    const { root } = await plainNest({ providers: [User, value] });
    const [user, injected] = [root.providers.get(User), root.providers.get('value')];
    expect([
      user.getCtorMetadata()[0] === injected,
      user.getPropertiesMetadata()[0].wrapper === injected,
    ]).toEqual([true, true]);
  });

  it('completes a settlementSignal for each built provider, and notes who uses forwardRef', async () => {
    const User = defineClass('User', { inject: [forwardRef(() => 'value')] });
    const { root } = await plainNest({ providers: [User, value] });
    expect(root.providers.get(User).forwardRef).toBe(true);
    for (const token of [User, 'value']) {
      const signal = root.providers.get(token).settlementSignal;
      expect([signal.completed, await signal.asPromise()]).toEqual([true, undefined]);
    }
  });

  it('before 10.1.3 had no such signal, which is an error and not a hang', async () => {
    for (const wrapper of [{}, { settlementSignal: {} }]) {
      await expectError(
        () => assertSettlementSignal(wrapper as never),
        'UNSUPPORTED_NEST',
        '10.1.3',
      );
    }
  });

  it('resolves injected properties before it runs the constructor', async () => {
    const calls: string[] = [];
    const User = defineClass('User', {
      decorators: [(type) => Inject('slow')(type.prototype, 'key')],
      onConstruct: () => calls.push('User'),
    });
    await plainNest({
      providers: [
        User,
        { provide: 'slow', useFactory: () => settle().then(() => calls.push('slow')) },
      ],
    });
    expect(calls).toEqual(['slow', 'User']);
  });

  it('tells getInstanceByContextId() which consumer asks, and awaits the instance of an async wrapper', async () => {
    const User = defineClass('User', { inject: ['turnstile'] });
    const useFactory = (modules: ModulesContainer) => {
      const { providers } = [...modules.values()].find((module) => module.providers.has(User))!;
      const getInstanceByContextId = (_: unknown, id: string) => ({
        isResolved: true,
        instance: Promise.resolve(id === providers.get(User)!.id),
      });
      Object.assign(providers.get('turnstile')!, { async: true, getInstanceByContextId });
    };
    const { app } = await plainNest({
      providers: [User, { provide: 'turnstile', inject: [ModulesContainer], useFactory }],
    });
    expect(app.get(User).injected).toEqual([true]);
  });

  it("keeps a dynamic module's metadata in Module#container, and can make a module outside it", async () => {
    const { moduleNamed } = await plainNest({
      imports: [{ module: defineModule('Dynamic', {}), providers: [value] }],
    });
    const { container, token, constructor } = moduleNamed('Dynamic');
    expect(container.getDynamicMetadataByToken(token, 'providers')).toEqual([value]);

    const size = container.getModules().size;
    const detached = new constructor(class Detached {}, container);
    detached.addProvider(value);
    expect([detached.getProviderByKey('value').instance, container.getModules().size]).toEqual([
      1,
      size,
    ]);
  });

  it("builds lazy modules through the createInstances() of LazyModuleLoader's instanceLoader", async () => {
    const lazyLoader: any = (await plainNest({})).app.get(LazyModuleLoader);
    const scanned: string[] = [];
    lazyLoader.instanceLoader.createInstances = async (modules: Map<string, any>) =>
      modules.forEach(({ metatype }) => scanned.push(metatype.name));
    await lazyLoader.load(() => defineModule('Lazy', {}));
    expect([scanned, typeof lazyLoader.instanceLoader.injector.loadProvider]).toEqual([
      ['Lazy'],
      'function',
    ]);
  });

  it('makes route handlers in routesResolver.routerExplorer.executionContextCreator, during registerRouter()', async () => {
    @Controller()
    class Routes {
      @Get()
      route(@Res() response: unknown, @Next() next: unknown) {
        return [response, next];
      }
    }
    const app: any = (await plainNest({ controllers: [Routes] })).app.createNestApplication();
    const register = jest.spyOn(Object.getPrototypeOf(app), 'registerRouter');
    const create = jest.spyOn(app.routesResolver.routerExplorer.executionContextCreator, 'create');
    await (await app.init()).close();
    const [controller, , methodName] = create.mock.calls[0];
    expect([register.mock.calls.length, controller instanceof Routes, methodName]).toEqual([
      1,
      true,
      'route',
    ]);
    expect(Object.keys(Reflect.getMetadata('__routeArguments__', Routes, 'route')).sort()).toEqual([
      '1:0',
      '2:1',
    ]);
  });

  it("keeps an app's options in appOptions, and in the container's contextOptions", async () => {
    const options = { logger: false as const, forceCloseConnections: true };
    const app: any = await NestFactory.create(defineModule('Root', {}), options);
    expect(app.appOptions).toMatchObject(options);
    // They are read only for an instanceDecorator, which every version since 12 has.
    if (NEST_MAJOR >= 12) expect(app.container.contextOptions).toMatchObject(options);
  });

  it('scans through addProvider(), addInjectable() and insertEnhancerMetadataCache()', async () => {
    const Guard = defineClass('Guard', { methods: { canActivate: () => true } });
    const Guarded = defineClass('Guarded', { decorators: [UseGuards(Guard)] });
    const addProvider = jest.spyOn(NestContainer.prototype, 'addProvider');
    const addInjectable = jest.spyOn(NestContainer.prototype, 'addInjectable');
    const insert = jest.spyOn(GraphInspector.prototype, 'insertEnhancerMetadataCache');
    const root = defineModule('Root', { providers: [Guarded] });
    const app: any = await NestFactory.createApplicationContext(root, {
      logger: false,
      snapshot: true,
    });
    const [, key] = addProvider.mock.calls.find(([provider]) => provider === Guarded)!;
    expect([
      app.container.getModuleByKey(key).metatype,
      addInjectable.mock.calls[0],
      insert.mock.calls[0][0].classRef,
    ]).toEqual([root, [Guard, key, 'guard', Guarded], Guarded]);
  });

  it("reports a missing token from lookupComponentInParentModules() of a ModuleRef's injector", async () => {
    const { injector } = Reflect.construct(ModuleRef, [{}]);
    const lookUp = jest.spyOn(Object.getPrototypeOf(injector), 'lookupComponentInParentModules');
    await expect(
      plainNest({ providers: [defineClass('User', { inject: ['missing'] })] }),
    ).rejects.toThrow('missing');
    expect(lookUp.mock.calls).toContainEqual(
      expect.arrayContaining([expect.objectContaining({ name: 'missing' })]),
    );
  });

  it("builds each provider in the injector's instantiateClass(), which gets its wrapper", async () => {
    const instantiate = jest.spyOn(injectorPrototype()!, 'instantiateClass');
    await plainNest({ providers: [{ provide: 'made', useFactory: () => 1 }] });
    expect(instantiate.mock.calls.map(([, , wrapper]) => wrapper.token)).toContain('made');
  });

  it('closes its servers in dispose(), and waits first for no promise but initializationPromise', async () => {
    const onModuleInit = () => new Promise(() => {});
    const app: any = (
      await plainNest({ providers: [{ provide: 'stuck', useValue: { onModuleInit } }] })
    ).app;
    const dispose = jest.spyOn(app, 'dispose');
    void app.init();
    app.initializationPromise = undefined;
    await app.close();
    expect(dispose).toHaveBeenCalledTimes(1);
  });

  it('gives the modules through the container of a ModuleRef', async () => {
    const { app, root } = await plainNest({});
    expect(
      root.providers.get(ModuleRef).instance.container.getModules() === app.get(ModulesContainer),
    ).toBe(true);
  });

  it('from 12 on, puts a provider one hierarchyLevel above what it injects', async () => {
    const Used = defineClass('Used');
    const User = defineClass('User', { inject: [Used] });
    const { root } = await plainNest({ providers: [User, Used] });
    const [user, used] = [User, Used].map((type) => root.providers.get(type).hierarchyLevel);
    expect(user - used).toBe(NEST_MAJOR >= 12 ? 1 : NaN);
  });
});

it('the package ws keeps its WebSocket on the socket, under the symbol websocket', async () => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${(server.address() as any).port}`);
  onCleanup(() => [client.terminate(), server.close()]);
  const [[webSocket, { socket }]] = await Promise.all([
    once(server, 'connection'),
    once(client, 'open'),
  ]);
  const key = Object.getOwnPropertySymbols(socket).find(
    ({ description }) => description === 'websocket',
  );
  expect(socket[key!] === webSocket).toBe(true);
});

it('Fastify lists its further servers under the symbol fastify.serverBindings', () => {
  const instance: any = new FastifyAdapter().getInstance();
  const key = Object.getOwnPropertySymbols(instance).find(
    ({ description }) => description === 'fastify.serverBindings',
  );
  expect(Array.isArray(instance[key!])).toBe(true);
});

it('Node keeps the headers that were given to writeHead() as text in _header', () => {
  const response: any = new ServerResponse({ method: 'GET' } as never);
  response.writeHead(200, { 'Content-Type': 'text/event-stream' });
  expect(response._header).toMatch(/^Content-Type: text\/event-stream/m);
});

it("Node keeps a socket's response in _httpMessage, from the request until it has finished", async () => {
  const server = createHttpServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = get({ host: '127.0.0.1', port: (server.address() as any).port });
  onCleanup(() => [client.on('error', () => {}).destroy(), server.close()]);
  const [{ socket }, response] = await once(server, 'request');
  expect(socket._httpMessage === response).toBe(true);
  await once(response.end(), 'close');
  expect(socket._httpMessage).toBeNull();
});

it("Node's parser keeps the request that is arriving in incoming", async () => {
  const server = createHttpServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = request({
    host: '127.0.0.1',
    port: (server.address() as any).port,
    method: 'PUT',
  });
  onCleanup(() => [client.on('error', () => {}).destroy(), server.close()]);
  client.write('first part');
  const [incoming] = await once(server, 'request');
  expect([incoming.socket.parser.incoming === incoming, incoming.complete]).toEqual([true, false]);
});

it('Node names the socket below a TLS socket in _parent', async () => {
  const tls = await createCertificate();
  const server = createServer(tls).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect({ host: '127.0.0.1', port: (server.address() as any).port, ca: tls.cert });
  const [[raw], [secure]] = await Promise.all([
    once(server, 'connection'),
    once(server, 'secureConnection'),
  ]);
  onCleanup(() => [client.destroy(), (secure as TLSSocket).destroy(), server.close()]);
  expect(secure._parent === raw).toBe(true);
});

it("Node lists a server's idle parsers under the symbol http.server.connections", async () => {
  const server: any = createHttpServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = get({ host: '127.0.0.1', port: server.address().port });
  onCleanup(() => [client.on('error', () => {}).destroy(), server.close()]);
  const [{ socket }, response] = await once(server, 'request');
  const key = Object.getOwnPropertySymbols(server).find(
    ({ description }) => description === 'http.server.connections',
  );
  await once(response.end(), 'close');
  expect(server[key!].idle().includes(socket.parser)).toBe(true);
  expect(socket._handle.writeQueueSize).toBe(0);
});
