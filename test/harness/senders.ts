// The other end of each entrance in entrance-modules.ts.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { GetQueueAttributesCommand, SendMessageCommand } from '@aws-sdk/client-sqs';
import { ClientProxyFactory, MqttRecordBuilder } from '@nestjs/microservices';
import amqp from 'amqplib';
import Bull from 'bull';
import { Queue } from 'bullmq';
import { createClient } from 'graphql-ws';
import * as mqtt from 'mqtt';
import { firstValueFrom, type Observable, Subject, takeUntil } from 'rxjs';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { createQueue } from './sqs.js';
import { mqttSession, transportOptions } from './transports.js';

export interface Sender {
  /** Resolves at the reply, or when an event has been handed over. Rejects if the sender learns of a failure. */
  send(id: number): Promise<unknown>;
  expectsReply(id: number): boolean;
  /** How many messages the broker still has, if it keeps any. */
  countLeft?(): Promise<number>;
  /** Its broker neither tells it that nobody listens, nor shows what it keeps. */
  isForgetful?: boolean;
  /** Its receiver may drop early messages by itself. */
  mayMissEarly?: boolean;
  close(): unknown;
}

type Connect = (entrance: string, port: number, name: string) => Promise<Sender>;

const always = () => true;

const transport: Connect = async (entrance, port, name) => {
  const client: any = ClientProxyFactory.create(transportOptions(entrance, port, name));
  client.logger = { log() {}, error() {}, warn() {} };
  if (entrance === 'kafka') client.subscribeToResponseOf(`${name}-request`);
  await client.connect();
  const expectsReply = (id: number) => id % 2 === 0;
  const payload = (id: number) =>
    entrance === 'mqtt-session' ? new MqttRecordBuilder({ id }).setQoS(1).build() : { id };
  const closing = new Subject<void>();
  return {
    expectsReply,
    isForgetful: entrance !== 'tcp',
    send(id) {
      const sent: Observable<unknown> = expectsReply(id)
        ? client.send(`${name}-request`, payload(id))
        : client.emit(`${name}-event`, payload(id));
      return firstValueFrom(sent.pipe(takeUntil(closing)), { defaultValue: undefined });
    },
    close() {
      // A closed client of Nest 10 throws at a reply that it still waits for.
      closing.next();
      // Nest 10 does not await Redis's QUIT, which rejects unhandled if the broker is stopped first.
      const connections = entrance === 'redis' ? [client.pubClient, client.subClient] : [];
      return Promise.all([...connections.map((each) => once(each, 'end')), client.close()]);
    },
  };
};

const rabbit: Connect = async (entrance, port, name) => ({
  ...(await transport(entrance, port, name)),
  async countLeft() {
    const connection = await amqp.connect(`amqp://127.0.0.1:${port}`);
    const channel = await connection.createChannel();
    return (await channel.checkQueue(name).finally(() => connection.close())).messageCount;
  },
});

const lastingMqtt: Connect = async (entrance, port, name) => ({
  ...(await transport(entrance, port, name)),
  async countLeft() {
    let count = 0;
    const client = mqtt.connect(`mqtt://127.0.0.1:${port}`, mqttSession(name));
    await new Promise((resolve) => client.on('message', () => count++).once('connect', resolve));
    for (let before = -1; before !== count; await sleep(200)) before = count;
    await client.endAsync();
    return count;
  },
});

const grpc: Connect = async (entrance, port, name) => {
  const client: any = ClientProxyFactory.create(transportOptions(entrance, port, name));
  const service = client.getService('Work');
  return {
    expectsReply: always,
    send: (id) => firstValueFrom(service.request({ id })),
    close: () => client.close(),
  };
};

const ws: Connect = async (_, port) => {
  const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
  const replies = new Map<number, (value: unknown) => void>();
  const closed = new Promise((_, reject) => socket.on('close', reject));
  closed.catch(() => {});
  socket.on('message', (data) => replies.get(JSON.parse(String(data)).id)?.(data));
  await once(socket, 'open');
  return {
    expectsReply: always,
    send(id) {
      socket.send(JSON.stringify({ event: 'work', data: id }), () => {});
      return Promise.race([new Promise((resolve) => replies.set(id, resolve)), closed]);
    },
    close: () => socket.terminate(),
  };
};

const socketIo: Connect = async (_, port) => {
  const socket = io(`http://127.0.0.1:${port}`, { transports: ['websocket'], reconnection: false });
  await new Promise<void>((resolve) => socket.once('connect', resolve));
  return {
    expectsReply: always,
    send: (id) =>
      socket.connected ? socket.emitWithAck('work', id) : Promise.reject(new Error('closed')),
    close: () => socket.close(),
  };
};

const graphql: Connect = async (_, port) => {
  const client = createClient({
    url: `ws://127.0.0.1:${port}/graphql`,
    webSocketImpl: WebSocket,
    retryAttempts: 0,
    lazyCloseTimeout: 1000,
  });
  return {
    expectsReply: always,
    send: (id) =>
      new Promise((next, error) =>
        client.subscribe({ query: `{ work(id: ${id}) }` }, { next, error, complete() {} }),
      ),
    close: () => Promise.resolve(client.dispose()).catch(() => {}),
  };
};

const bullmq: Connect = async (_, port, name) => {
  const queue = new Queue(name, { connection: { host: '127.0.0.1', port } });
  return {
    expectsReply: () => false,
    send: (id) => queue.add('work', { id }),
    countLeft: () => queue.getWaitingCount(),
    close: () => queue.close(),
  };
};

const bull: Connect = async (_, port, name) => {
  const queue = await new Bull(name, { redis: { host: '127.0.0.1', port } }).isReady();
  return {
    expectsReply: () => false,
    send: (id) => queue.add({ id }),
    countLeft: () => queue.getWaitingCount(),
    close: () => queue.close(),
  };
};

/** An even id goes to a queue for RPC, and an odd one to a subscriber's. */
const golevelup: Connect = async (_, port, name) => {
  const connection = await amqp.connect(`amqp://127.0.0.1:${port}`);
  const channel = await connection.createConfirmChannel();
  const queues = [`${name}-request`, `${name}-event`];
  for (const queue of queues) await channel.assertQueue(queue);
  const replies = new Map<number, (value: unknown) => void>();
  const replyTo = 'amq.rabbitmq.reply-to';
  await channel.consume(
    replyTo,
    (reply) => replies.get(JSON.parse(String(reply!.content)).id)?.(reply),
    { noAck: true },
  );
  return {
    expectsReply: (id) => id % 2 === 0,
    async send(id) {
      channel.sendToQueue(queues[id % 2], Buffer.from(JSON.stringify({ id })), { replyTo });
      return id % 2
        ? channel.waitForConfirms()
        : new Promise((resolve) => replies.set(id, resolve));
    },
    async countLeft() {
      const [requests, events] = [
        await channel.checkQueue(queues[0]),
        await channel.checkQueue(queues[1]),
      ];
      return requests.messageCount + events.messageCount;
    },
    close: () => connection.close(),
  };
};

/** A message that was received stays hidden for the rest of the test. */
const sqs: Connect = async (_, port, name) => {
  const { sqs: client, QueueUrl } = await createQueue(port, name, 600);
  const attributes = new GetQueueAttributesCommand({ QueueUrl, AttributeNames: ['All'] });
  return {
    expectsReply: () => false,
    send: (id) => client.send(new SendMessageCommand({ QueueUrl, MessageBody: String(id) })),
    countLeft: async () =>
      Number((await client.send(attributes)).Attributes?.ApproximateNumberOfMessages),
    close: () => client.destroy(),
  };
};

/** Its messages are retained, for a subscriber that comes late. */
const plainMqtt: Connect = async (_, port, name) => {
  const client = await mqtt.connectAsync(`mqtt://127.0.0.1:${port}`);
  return {
    isForgetful: true,
    // The package drops what comes before the answer to its subscription, and Mosquitto can send them there.
    mayMissEarly: true,
    expectsReply: () => false,
    send: (id) => client.publishAsync(`${name}/${id}`, JSON.stringify({ id }), { retain: true }),
    close: () => client.endAsync(),
  };
};

export const SENDERS: Record<string, Connect | undefined> = {
  tcp: transport,
  redis: transport,
  nats: transport,
  mqtt: transport,
  kafka: transport,
  'mqtt-session': lastingMqtt,
  rabbitmq: rabbit,
  'rabbitmq-ack': rabbit,
  grpc,
  ws,
  'socket.io': socketIo,
  graphql,
  bullmq,
  'bullmq-callback': bullmq,
  bull,
  golevelup,
  sqs,
  'nest-mqtt': plainMqtt,
};
