// The private members that the adapters for queues use, so that a change in a package fails by its name.
import { execFileSync } from 'node:child_process';
import { expect, it } from '@jest/globals';

/** In a process of its own, since Jest cannot load all of these packages beside Nest 12. */
function sourceOf(specifier: string, name: string) {
  const code = `
    import 'reflect-metadata';
    const { [${JSON.stringify(name)}]: type } = await import('${specifier}');
    console.log(String(type), ...Object.keys(type.prototype).map((key) => key + '('));`;
  return execFileSync(process.execPath, ['--input-type=module', '-e', code], { encoding: 'utf8' });
}

it.each([
  ['bull', 'default', ['start(', 'processJob(', 'getNextJob(', 'this.handlers =']],
  ['@golevelup/nestjs-rabbitmq', 'RabbitMQModule', ['setupHandler(']],
  [
    '@golevelup/nestjs-rabbitmq',
    'AmqpConnection',
    ['managedChannels', 'outstandingMessageProcessing'],
  ],
  ['@ssut/nestjs-sqs', 'SqsService', ['this.consumers.set(']],
  [
    'sqs-consumer',
    'Consumer',
    [
      'poll(',
      'receiveMessage(',
      'handleSqsResponse(',
      'deleteMessage(',
      'deleteMessageBatch(',
      'get status(',
      'abortController',
    ],
  ],
  [
    'bullmq',
    'Worker',
    ['callProcessJob(', 'moveToActive(', 'whenCurrentJobsFinished(', 'this.drained'],
  ],
  ['mqtt', 'MqttClient', ['_sendPacket(']],
])('%s exports %s, which has %j', (specifier, name, members) => {
  const source = sourceOf(specifier, name);
  expect(members.filter((member) => !source.includes(member))).toEqual([]);
});
