import { expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { MessagePattern } from '@nestjs/microservices';
import { CollectionOrder, OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { closeAfterTest, defineModule } from '../support/apps.js';
import { defineClass } from '../support/components.js';
import { listen } from '../support/http.js';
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
