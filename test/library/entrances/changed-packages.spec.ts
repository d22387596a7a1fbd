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

const methodsOf = (names: string) =>
  Object.fromEntries(names.split(' ').map((name) => [name, () => {}]));

/** The classes have the names that a minifier gives. */
function standIn(methods: object, providers: any[] = []) {
  return defineModule('m', { providers: [defineClass('c', { methods }), ...providers] });
}

const schedule = 'warnForNonStaticProviders wrapFunctionInTryCatchBlocks explore';

it.each([
  ['@nestjs/bullmq', 'handleProcessor', 'registerWorkers handleQueueEvents'],
  ['@nestjs/schedule', 'lookupSchedulers', schedule],
  ['@nestjs/schedule', 'addCron', `${schedule} lookupSchedulers schedulerOrchestrator`],
  [
    '@nestjs/event-emitter',
    'registerRequestScopedListener',
    'loadEventListeners subscribeToEventIfListener wrapFunctionInTryCatchBlocks',
  ],
  ['@nestjs/bull', 'handleProcessor', 'getQueue explore handleListener'],
  ['@ssut/nestjs-sqs', 'consumers', 'getQueueInfo purgeQueue'],
  ['@nestjs/cqrs', 'bind', 'registerSagas registerSaga reflectEvents'],
  ['@nestjs/graphql', 'start', 'subscriptionWithFilter getNormalizedPath'],
])('%s without %s gets one warning, and is left to Nest', async (name, member, methods) => {
  const define = () =>
    standIn(methodsOf(methods), [{ provide: Symbol.for('SQS_OPTIONS'), useValue: {} }]);
  const app = await boot({ imports: [define(), define()] });
  expect([log.warnings, app.processor.plan().entrances]).toEqual([
    [warningOf(name, member)],
    undefined,
  ]);
});

it.each([
  [
    '@nestjs/event-emitter to 2.0.1',
    () => standIn(methodsOf('loadEventListeners subscribeToEventIfListener')),
  ],
  [
    '@golevelup/nestjs-rabbitmq to 5.2.0',
    () => Object.assign(standIn({}), methodsOf('AmqpConnectionFactory')),
  ],
])(
  'the warning about an old version says to update %s, and not the library',
  async (fix, define) => {
    await boot({ imports: [define()] });
    expect(log.warnings).toEqual([expect.stringContaining(`Update ${fix} or later`)]);
    expect(log.warnings[0]).not.toContain('nestjs-ordered-lifecycle');
  },
);

it.each([
  ['SqsModule', 'SqsService', 'getQueueInfo purgeQueue'],
  ['RabbitMQModule', 'RabbitRpcParamsFactory', 'setupHandler'],
  ['CqrsModule', 'EventBus', 'publish publishAll register'],
  ['BullModule', 'BullExplorer', 'getQueue'],
  ['ScheduleModule', 'ScheduleExplorer', 'explore'],
  ['EventEmitterModule', 'EventSubscribersLoader', 'loadEventListeners'],
  ['GraphQLModule', 'AbstractGraphQLDriver', 'start'],
])("an app's own %s is no package", async (module, type, methods) => {
  const providers = [defineClass(type, { methods: methodsOf(methods) })];
  const app = await boot({ imports: [defineModule(module, { providers })] });
  expect([log.warnings, app.processor.plan().entrances]).toEqual([[], undefined]);
});

it("a WebSocket adapter without bindClientConnect gets the warning, also for a gateway's subclass", async () => {
  @WebSocketGateway()
  class Base {}
  const app = await createHttpApp({ providers: [class Chat extends Base {}] });
  app.useWebSocketAdapter({} as never);
  expect(log.warnings).toContainEqual(warningOf('@nestjs/websockets', 'bindClientConnect'));
});

async function listenOn(className: string, methods: string) {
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
  Object.assign(Transport.prototype, methodsOf(methods));
  const app = await createHttpApp({ controllers: [Messages] });
  app.connectMicroservice({ strategy: new Transport() });
  await (await app.init()).startAllMicroservices();
  await app.close();
  return closes;
}

it.each([
  ['gRPC', 'grpcClient', 'loadProto lookupPackage'],
  ['Redis', 'subClient', 'createRedisClient createRetryStrategy getClientOptions'],
  ['MQTT', 'mqttClient', 'createMqttClient matchMqttPattern bindEvents handleMessage'],
  ['NATS', 'bindEvents', 'createNatsClient handleStatusUpdates getPublisher'],
  ['RabbitMQ', 'setupChannel', 'parseMessageContent createClient sendMessage'],
  ['Kafka', 'bindEvents', 'assignCorrelationIdHeader assignReplyPartition'],
])('a %s transport without %s gets the warning, and is closed once', async (_, member, methods) => {
  const closes = await listenOn('t', methods);
  expect([log.warnings, closes]).toEqual([[warningOf('@nestjs/microservices', member)], 1]);
});

it("an app's own ServerKafka is a custom transport", async () => {
  expect([await listenOn('ServerKafka', 'sendMessage'), log.warnings]).toEqual([1, []]);
});
