// The private members of the brokers' packages, used on plain Nest, so that a change in a package fails by its name.
import { afterAll, expect, it } from '@jest/globals';
import { ENTRANCES } from '../harness/entrance-trial.js';
import { freePorts } from '../harness/ports.js';
import { Brokers } from '../harness/services.js';
import { runCompiled } from '../support/programs.js';

const brokers = new Brokers();
afterAll(() => brokers.stop());

const transport = (name: string, members: string) => ['@nestjs/microservices', name, members];

const INTERNALS: Record<string, string[][]> = {
  tcp: [transport('ServerTCP', 'handleMessage() server deserializer.deserialize')],
  grpc: [transport('ServerGrpc', 'createClient() createServiceMethod() grpcClient.http2Servers')],
  redis: [transport('ServerRedis', 'listen() subClient.stream.bytesRead pubClient')],
  nats: [transport('ServerNats', 'bindEvents() natsClient.protocol.connected')],
  rabbitmq: [transport('ServerRMQ', 'setupChannel()')],
  kafka: [transport('ServerKafka', 'bindEvents() sendMessage()')],
  mqtt: [
    transport('ServerMqtt', 'bindEvents() handleMessage() mqttClient.stream.bytesRead'),
    ['mqtt', 'MqttClient', '_sendPacket()'],
  ],
  bull: [['bull', 'default', 'start() getNextJob() processJob() handlers']],
  bullmq: [
    [
      'bullmq',
      'Worker',
      'moveToActive() processJob() callProcessJob() whenCurrentJobsFinished drained',
    ],
  ],
  golevelup: [
    ['@golevelup/nestjs-rabbitmq', 'RabbitMQModule', 'setupHandler()'],
    [
      '@golevelup/nestjs-rabbitmq',
      'AmqpConnection',
      'init() managedChannels outstandingMessageProcessing',
    ],
  ],
  sqs: [
    ['@ssut/nestjs-sqs', 'SqsService', 'onModuleInit() consumers'],
    [
      'sqs-consumer',
      'Consumer',
      'poll() receiveMessage() handleSqsResponse() deleteMessage() deleteMessageBatch status abortController',
    ],
  ],
};

// Each runs in a process of its own, since Jest cannot load all of these packages beside Nest 12.
it.each(Object.keys(INTERNALS))('%s has the members that we use', async (entrance) => {
  const broker = ENTRANCES[entrance];
  const port = broker ? await brokers.portOf(broker) : (await freePorts(1))[0];
  const classes = INTERNALS[entrance].map(([from, name, list]) => [from, name, list.split(' ')]);
  const args = [entrance, `${port}`, JSON.stringify(classes)];
  const program = runCompiled('test/programs/package-internals', args);
  const [, missing] = await program.waitFor(/^missing: (.*)$/m);
  expect(JSON.parse(missing)).toEqual([]);
});
