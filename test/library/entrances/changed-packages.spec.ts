// Stand-ins for versions of the packages in which a private member has gone.
import { expect, it } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern, Server } from '@nestjs/microservices';
import { WebSocketGateway } from '@nestjs/websockets';
import { boot, defineModule } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';

const warningOf = (packageName: string, member: string) =>
  expect.stringContaining(`${packageName} has no "${member}"`);

it.each([
  ['@nestjs/bullmq', 'handleProcessor', 'BullModule', 'BullExplorer', {}],
  ['@nestjs/schedule', 'lookupSchedulers', 'ScheduleModule', 'ScheduleExplorer', {}],
  [
    '@nestjs/schedule',
    'addCron',
    'ScheduleModule',
    'ScheduleExplorer',
    { lookupSchedulers() {}, schedulerOrchestrator: {} },
  ],
  [
    '@nestjs/event-emitter',
    'wrapFunctionInTryCatchBlocks',
    'EventEmitterModule',
    'EventSubscribersLoader',
    {},
  ],
  [
    '@nestjs/bull',
    'handleProcessor',
    'BullModule',
    'BullExplorer',
    { getQueue() {}, explore() {} },
  ],
  [
    '@ssut/nestjs-sqs',
    'consumers',
    'SqsModule',
    'SqsService',
    { getQueueInfo() {}, purgeQueue() {} },
  ],
  ['@golevelup/nestjs-rabbitmq', 'setupHandler', 'RabbitMQModule', 'RabbitRpcParamsFactory', {}],
  ['@nestjs/cqrs', 'bind', 'CqrsModule', 'EventBus', {}],
  ['@nestjs/graphql', 'start', 'GraphQLModule', 'AbstractGraphQLDriver', {}],
])(
  '%s without %s gets one warning, and is left to Nest',
  async (name, member, module, type, methods) => {
    const define = () => defineModule(module, { providers: [defineClass(type, { methods })] });
    const app = await boot({ imports: [define(), define()] });
    expect([log.warnings, app.processor.plan().entrances]).toEqual([
      [warningOf(name, member)],
      undefined,
    ]);
  },
);

it.each([
  ['SqsModule', 'SqsService'],
  ['RabbitMQModule', 'RabbitMQService'],
])("an app's own %s is no package", async (module, type) => {
  await boot({ imports: [defineModule(module, { providers: [defineClass(type)] })] });
  expect(log.warnings).toEqual([]);
});

it('the older @nestjs/bull, whose classes have the same names, gets no warning', async () => {
  const providers = [defineClass('BullExplorer', { methods: { getQueue() {} } })];
  const app = await boot({ imports: [defineModule('BullModule', { providers })] });
  expect([log.warnings, app.processor.plan().entrances]).toEqual([[], undefined]);
});

it("a WebSocket adapter without bindClientConnect gets the warning, also for a gateway's subclass", async () => {
  @WebSocketGateway()
  class Base {}
  const app = await createHttpApp({ providers: [class Chat extends Base {}] });
  app.useWebSocketAdapter({} as never);
  expect(log.warnings).toContainEqual(warningOf('@nestjs/websockets', 'bindClientConnect'));
});

it.each([
  ['ServerGrpc', 'grpcClient'],
  ['ServerRedis', 'subClient'],
  ['ServerMqtt', 'mqttClient'],
  ['ServerNats', 'bindEvents'],
  ['ServerRMQ', 'setupChannel'],
  ['ServerKafka', 'bindEvents'],
])('a %s without %s gets the warning, and is closed once', async (className, member) => {
  @Controller()
  class Messages {
    @MessagePattern('pattern')
    handle() {}
  }
  let closes = 0;
  const Transport = {
    [className]: class extends (Server as any) {
      listen = (callback: () => void) => callback();
      close = () => void closes++;
    },
  }[className];
  const app = await createHttpApp({ controllers: [Messages] });
  app.connectMicroservice({ strategy: new Transport() });
  await (await app.init()).startAllMicroservices();
  await app.close();
  expect([log.warnings, closes]).toEqual([[warningOf('@nestjs/microservices', member)], 1]);
});
