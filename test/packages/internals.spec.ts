// One test for each private member that an integration uses, so that a change in a package fails by its name.
import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { BullModule as OldBullModule } from '@nestjs/bull';
import { BullModule } from '@nestjs/bullmq';
import { ModulesContainer } from '@nestjs/core';
import { CqrsModule } from '@nestjs/cqrs';
import { EventEmitterModule } from '@nestjs/event-emitter';
import { GraphQLModule, Query } from '@nestjs/graphql';
import { MessagePattern, ServerTCP, Transport } from '@nestjs/microservices';
import { ScheduleModule } from '@nestjs/schedule';
import { Test } from '@nestjs/testing';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';

BullModule.queueClass = class {};
const IMPORTS: Record<string, () => any> = {
  BullModule: () => BullModule.registerQueue({ name: 'queue' }),
  ScheduleModule: () => ScheduleModule.forRoot(),
  EventEmitterModule: () => EventEmitterModule.forRoot(),
  CqrsModule: () => CqrsModule,
  GraphQLModule: () => GraphQLModule.forRoot({ driver: ApolloDriver }),
};

it.each([
  ['BullModule', 'BullExplorer', 'handleProcessor'],
  ['BullModule', 'BullExplorer', 'handleWorkerEvents'],
  ['ScheduleModule', 'ScheduleExplorer', 'lookupSchedulers'],
  ['ScheduleModule', 'ScheduleExplorer', 'schedulerOrchestrator.addCron'],
  ['ScheduleModule', 'ScheduleExplorer', 'schedulerOrchestrator.addInterval'],
  ['ScheduleModule', 'ScheduleExplorer', 'schedulerOrchestrator.addTimeout'],
  ['EventEmitterModule', 'EventSubscribersLoader', 'wrapFunctionInTryCatchBlocks'],
  ['EventEmitterModule', 'EventSubscribersLoader', 'registerRequestScopedListener'],
  ['EventEmitterModule', 'EventSubscribersLoader', 'subscribeToEventIfListener'],
  ['CqrsModule', 'EventBus', 'bind'],
  ['CqrsModule', 'EventBus', 'commandBus.execute'],
  ['CqrsModule', 'EventBus', 'moduleRef.resolve'],
  ['GraphQLModule', 'AbstractGraphQLDriver', 'start'],
])('%s provides %s, which has %s()', async (moduleName, className, path) => {
  const app = await Test.createTestingModule({ imports: [IMPORTS[moduleName]()] }).compile();
  const { instance } = [...app.get(ModulesContainer).values()]
    .filter(({ metatype }) => metatype.name === moduleName)
    .flatMap(({ providers }) => [...providers.values()])
    .find(({ token }: any) => token.name === className)!;
  expect(path.split('.').reduce((owner: any, key) => owner[key], instance)).toBeInstanceOf(
    Function,
  );
});

it("@nestjs/bull's explorer has handleProcessor() and handleListener()", () => {
  const { providers } = OldBullModule.registerQueue().imports!.at(-1) as any;
  const { prototype } = providers.find(({ name }: any) => name === 'BullExplorer');
  expect([typeof prototype.handleProcessor, typeof prototype.handleListener]).toEqual([
    'function',
    'function',
  ]);
});

it('decorators write the metadata by which gateways, resolvers and message handlers are found', () => {
  @WebSocketGateway(8080)
  class Subject {
    @Query('query')
    @SubscribeMessage('hello')
    @MessagePattern('pattern')
    handle() {}
  }
  const { handle } = Subject.prototype;
  expect({
    gateway: Reflect.getMetadata('websockets:is_gateway', Subject),
    port: Reflect.getMetadata('port', Subject),
    resolver: Reflect.hasMetadata('graphql:resolver_type', handle),
    message: Reflect.getMetadata('message', handle),
    pattern: Reflect.hasOwnMetadata('microservices:pattern', handle),
  }).toEqual({ gateway: true, port: 8080, resolver: true, message: 'hello', pattern: true });
});

describe('a microservice', () => {
  async function create(options: object): Promise<any> {
    return (await Test.createTestingModule({}).compile()).createNestMicroservice(options);
  }

  it('has listenersController.insertEntrypointDefinition()', async () => {
    const { microservicesModule } = await create({ transport: Transport.TCP });
    expect(typeof microservicesModule.listenersController.insertEntrypointDefinition).toBe(
      'function',
    );
  });

  it('keeps its transport as serverInstance or server', async () => {
    const microservice = await create({ transport: Transport.TCP });
    expect(microservice.serverInstance ?? microservice.server).toBeInstanceOf(ServerTCP);
  });

  it('calls its handlers through listenersController.contextCreator.interceptorsConsumer', async () => {
    const { microservicesModule } = await create({ transport: Transport.TCP });
    const { interceptorsConsumer } = microservicesModule.listenersController.contextCreator;
    expect(
      await interceptorsConsumer.intercept(
        [],
        [],
        {},
        () => {},
        async () => 'result',
      ),
    ).toBe('result');
  });
});
