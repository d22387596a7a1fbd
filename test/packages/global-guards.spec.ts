import { once } from 'node:events';
import { beforeEach, describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Scope } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, NestFactory } from '@nestjs/core';
import { Args, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CollectionOrder, OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { of } from 'rxjs';
import WebSocket from 'ws';
import { appWith, calls, enhancer, register, TOKENS } from '../library/collections/enhancers.js';
import { closeAfterTest, defineModule, expectError } from '../support/apps.js';
import { onCleanup } from '../support/cleanup.js';
import { defineClass } from '../support/components.js';
import { createHttpApp, listen } from '../support/http.js';
import { log } from '../support/log.js';
import { MemoryTransport } from '../support/memory-transport.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { fetchLocal } from '../support/programs.js';

function guards(calls: number[]) {
  return [2, 1].map((order) => ({
    provide: APP_GUARD,
    useClass: defineClass(`G${order}`, {
      methods: { canActivate: () => calls.push(order) },
      decorators: [CollectionOrder(APP_GUARD, order)],
    }),
  }));
}

@Resolver()
@Controller()
class Handlers {
  @Get()
  @Query('answer')
  @MessagePattern('answer')
  answer() {
    return 42;
  }
}

it('guards are ordered for GraphQL', async () => {
  const calls: number[] = [];
  const imports = [
    GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs: 'type Query { answer: Int }' }),
  ];
  const { port } = await listen({ imports, providers: [Handlers, ...guards(calls)] });
  await fetchLocal(port, '/graphql', { query: '{ answer }' });
  expect(calls).toEqual([1, 2]);
});

it('guards are ordered for a microservice', async () => {
  const [calls, strategy] = [[] as number[], new MemoryTransport()];
  const root = defineModule('Root', {
    imports: [OrderedLifecycleModule.forRoot()],
    controllers: [Handlers],
    providers: guards(calls),
  });
  const app = await NestFactory.createMicroservice(root, { strategy, logger: log });
  closeAfterTest(app);
  await app.listen();
  expect([await strategy.deliver('answer'), calls]).toEqual([42, [1, 2]]);
});

describe.each(TOKENS)('%s with a request-scoped member is ordered', (token) => {
  const isFilter = token === APP_FILTER;
  const expected = isFilter ? ['First'] : ['First', 'Second', 'Third'];
  const [First, Second, Third] = ['First', 'Second', 'Third'].map((name, order) => {
    const type = enhancer(name, token, order, name === 'First' ? Scope.REQUEST : Scope.DEFAULT);
    type.prototype.catch = (_: unknown, host: any) => (
      calls.push(name),
      host.getType() === 'rpc' ? of(0) : 0
    );
    return type;
  });
  const imports = register(token, [Third, First]);
  const prepare = (app: any) => appWith(token, [[Second, 'by hand']]).prepare!(app);
  const answer = (input: unknown) => {
    if (isFilter) throw new Error('no');
    return input;
  };

  @Controller()
  class Messages {
    @MessagePattern('answer')
    answer(@Payload() data: unknown) {
      return answer(data);
    }
  }

  beforeEach(() => void (calls.length = 0));

  it('for GraphQL', async () => {
    @Resolver()
    class Queries {
      @Query('answer')
      answer(@Args('id') id: number) {
        return answer(id);
      }
    }
    const typeDefs = 'type Query { answer(id: Int): Int }';
    const { port } = await listen({
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs }), ...imports],
      providers: [Queries],
      prepare,
    });
    await fetchLocal(port, '/graphql', { query: '{ answer(id: 1) }' });
    expect(calls).toEqual(expected);
  });

  it('for a microservice', async () => {
    const strategy = new MemoryTransport();
    const root = defineModule('Root', {
      imports: [OrderedLifecycleModule.forRoot(), ...imports],
      controllers: [Messages],
    });
    const app = await NestFactory.createMicroservice(root, { strategy, logger: log });
    closeAfterTest(app);
    prepare(app);
    await app.listen();
    await strategy.deliver('answer');
    expect([calls, log.warnings]).toEqual([expected, []]);
  });

  it('for the microservice of a hybrid app', async () => {
    const strategy = new MemoryTransport();
    const app = await createHttpApp({ imports, controllers: [Messages], prepare });
    app.connectMicroservice({ strategy }, { inheritAppConfig: true });
    await app.startAllMicroservices();
    await app.init();
    await strategy.deliver('answer');
    expect([calls, log.warnings]).toEqual([expected, []]);
  });

  // Nest applies no global filter to a gateway, and before Nest 12 no global enhancer at all.
  (NEST_MAJOR >= 12 && !isFilter ? it : it.skip)('for a gateway', async () => {
    @WebSocketGateway()
    class Chat {
      @SubscribeMessage('answer')
      answer(@MessageBody() data: unknown) {
        return answer(data);
      }
    }
    const { port } = await listen({
      imports,
      providers: [Chat],
      prepare: (app) => prepare(app.useWebSocketAdapter(new WsAdapter(app))),
    });
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    onCleanup(() => socket.terminate());
    await once(socket, 'open');
    socket.send(JSON.stringify({ event: 'answer', data: 1 }));
    await once(socket, 'message');
    expect(calls).toEqual(expected);
  });
});

it('a microservice does not listen if an ordered guard is not registered', async () => {
  const strategy = new MemoryTransport();
  const root = defineModule('Root', {
    imports: [OrderedLifecycleModule.forRoot()],
    providers: [enhancer('Lost', APP_GUARD, 1)],
  });
  const app = await NestFactory.createMicroservice(root, { strategy, logger: log });
  closeAfterTest(app);
  await expectError(app.listen(), 'INVALID_TARGET', 'Lost (Root)');
  expect(strategy.isOpen).toBe(false);
});

it('a hybrid app may add its guards after its microservices have started', async () => {
  const Auth = enhancer('Auth', APP_GUARD, 1);
  const app = await createHttpApp({ providers: [Auth] });
  app.connectMicroservice({ strategy: new MemoryTransport() });
  await app.startAllMicroservices();
  await app.useGlobalGuards(app.get(Auth)).listen(0, '127.0.0.1');
  expect(log.warnings).toEqual([]);
});

// Before Nest 11, a connected microservice makes its handlers before it can be given a guard.
(NEST_MAJOR >= 11 ? it : it.skip)(
  "guards that only a hybrid app's microservice has are ordered",
  async () => {
    const types = [2, 1].map((order) => enhancer(`G${order}`, APP_GUARD, order));
    const strategy = new MemoryTransport();
    const app = await createHttpApp({ providers: types, controllers: [Handlers] });
    app
      .connectMicroservice({ strategy }, { deferInitialization: true } as never)
      .useGlobalGuards(...types.map((type) => app.get(type)));
    await app.listen(0, '127.0.0.1');
    await app.startAllMicroservices();
    calls.length = 0;
    await strategy.deliver('answer');
    expect([calls, log.warnings]).toEqual([['G1', 'G2'], []]);
  },
);

// Jest cannot load the package beside Nest 12. There, the example of ordered guards runs it.
(NEST_MAJOR < 12 ? it : it.skip).each([
  ['before', 2],
  ['after', 1],
])('a guard %s the ThrottlerGuard sees %i of two requests', async (place, count) => {
  const { ThrottlerGuard, ThrottlerModule } = await import('@nestjs/throttler');
  let seen = 0;
  const decorators = [CollectionOrder({ collection: APP_GUARD, [place]: [ThrottlerGuard] })];
  const types = [
    ThrottlerGuard,
    defineClass('Auth', { methods: { canActivate: () => ++seen }, decorators }),
  ];
  const { get } = await listen({
    imports: [ThrottlerModule.forRoot([{ ttl: 1000, limit: 1 }])],
    controllers: [Handlers],
    providers: (place === 'before' ? types : types.reverse()).map((useClass) => ({
      provide: APP_GUARD,
      useClass,
    })),
  });
  expect([(await get('/')).status, (await get('/')).status, seen]).toEqual([200, 429, count]);
});
