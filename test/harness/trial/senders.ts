// The sender's side of each family. It talks to the broker directly, and never through the link.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  DeleteMessageCommand,
  GetQueueAttributesCommand,
  ReceiveMessageCommand,
  SendMessageCommand,
} from '@aws-sdk/client-sqs';
import { connect as connectNats } from '@nats-io/transport-node';
import amqp from 'amqplib';
import Bull from 'bull';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import kafkajs from 'kafkajs';
import * as mqtt from 'mqtt';
import { createQueue } from '../sqs.js';
import { type Family, isRequest, type Message, type Place, topicOf } from './cases.js';

export interface Sender {
  /** Resolves when the broker has the message. */
  send(message: Message): Promise<unknown>;
  /** The ids that the broker would give to the next process. It is asked once, after the app has ended. */
  collectLeft?(): Promise<number[]>;
  close(): unknown;
}

/** What reaches the sender's process. */
export interface Inbox {
  /** Takes a reply in Nest's format. */
  onReply(json: string): void;
  /** Takes a message in Nest's format, which the second replica has got. */
  onPeer(json: string): void;
}

const host = '127.0.0.1';
/** Long enough that no message comes again while the app still has it. */
const SQS_VISIBILITY = 15;

export const idOf = (packet: unknown): number => JSON.parse(String(packet)).data.id;

function toPacket(data: Message, place: Place) {
  const asks = isRequest(data, place.variant);
  const pattern = topicOf(place, asks ? 'request' : 'event');
  const id = asks ? String(data.id) : undefined;
  return { pattern, id, json: JSON.stringify({ pattern, data, id }) };
}

const topicsOf = (place: Place) => [topicOf(place, 'request'), topicOf(place, 'event')];

async function connectRabbit(place: Place, { onReply }: Inbox): Promise<Sender> {
  const { name, port, variant } = place;
  const connection = await amqp.connect(`amqp://${host}:${port}`);
  const channel = await connection.createConfirmChannel();
  const declare = () => channel.assertQueue(name, variant.options?.queueOptions);
  await declare();
  const { queue: replyTo } = await channel.assertQueue('', { exclusive: true });
  const takeReply = ({ content, properties }: any) =>
    onReply(JSON.stringify({ ...JSON.parse(content), id: properties.correlationId }));
  await channel.consume(replyTo, takeReply, { noAck: true });
  return {
    send(message) {
      const { id, json } = toPacket(message, place);
      channel.sendToQueue(name, Buffer.from(json), { replyTo, correlationId: id });
      return channel.waitForConfirms();
    },
    async collectLeft() {
      const ids: number[] = [];
      while ((await declare()).consumerCount > 0) await sleep(50);
      // The broker puts unacknowledged messages back a moment after it has removed their consumer.
      await sleep(300);
      for (let got; (got = await channel.get(name, { noAck: true }));) ids.push(idOf(got.content));
      await channel.deleteQueue(name);
      return ids;
    },
    close: () => connection.close(),
  };
}

export const SENDERS: Record<Family, (place: Place, inbox: Inbox) => Promise<Sender>> = {
  async redis(place, { onReply }) {
    const [publisher, subscriber] = [0, 1].map(() => new Redis({ host, port: place.port }));
    subscriber.on('message', (_, json) => onReply(json));
    await subscriber.subscribe(`${topicOf(place, 'request')}.reply`);
    return {
      send(message) {
        const { pattern, json } = toPacket(message, place);
        return publisher.publish(pattern, json);
      },
      close: () => Promise.all([publisher.quit(), subscriber.quit()]),
    };
  },

  async nats(place, { onReply, onPeer }) {
    const client = await connectNats({ servers: `${host}:${place.port}` });
    const reply = `${place.name}-reply`;
    // The server answers with an empty message if nobody listens.
    client.subscribe(reply, {
      callback: (_, each) => void (each.data.length && onReply(each.string())),
    });
    for (const topic of place.variant.hasPeer ? topicsOf(place) : []) {
      client.subscribe(topic, { queue: 'group', callback: (_, each) => onPeer(each.string()) });
    }
    return {
      async send(message) {
        const { pattern, id, json } = toPacket(message, place);
        client.publish(pattern, json, id ? { reply } : undefined);
        await client.flush();
      },
      close: () => client.close(),
    };
  },

  async mqtt(place, { onReply, onPeer }) {
    const { name, port, variant } = place;
    const url = `mqtt://${host}:${port}`;
    const { subscribeOptions = { qos: 0 }, ...options } = variant.options ?? {};
    const joinSession = () => mqtt.connect(url, { ...options, keepalive: 60, clientId: name });
    if (variant.keeps) {
      const earlierProcess = joinSession();
      await earlierProcess.subscribeAsync(topicsOf(place), subscribeOptions);
      await earlierProcess.endAsync();
    }
    const client = await mqtt.connectAsync(url);
    client.on('message', (topic, json) => (topic.endsWith('/reply') ? onReply : onPeer)(`${json}`));
    await client.subscribeAsync(`${topicOf(place, 'request')}/reply`);
    if (variant.hasPeer) {
      const shared = topicsOf(place).map((topic) => `$share/group/${topic}`);
      await client.subscribeAsync(shared, subscribeOptions);
    }
    return {
      async send(message) {
        const { pattern, json } = toPacket(message, place);
        await client.publishAsync(pattern, json, subscribeOptions);
        // The broker does not confirm QoS 0, but it keeps the order of one connection.
        if (subscribeOptions.qos === 0) await client.publishAsync(`${name}-sync`, '', { qos: 1 });
      },
      async collectLeft() {
        if (!variant.keeps) return [];
        const ids: number[] = [];
        const nextProcess = joinSession().on('message', (_, json) => ids.push(idOf(json)));
        await new Promise((resolve) => nextProcess.once('connect', resolve));
        for (let before = -1; before !== ids.length; await sleep(500)) before = ids.length;
        await nextProcess.endAsync();
        return ids;
      },
      close: () => client.endAsync(),
    };
  },

  rabbitmq: connectRabbit,
  golevelup: connectRabbit,

  async kafka(place) {
    const { name, port, variant } = place;
    const kafka = new kafkajs.Kafka({ brokers: [`${host}:${port}`], logLevel: 0 });
    const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
    const admin = kafka.admin();
    const topic = topicOf(place, 'event');
    const records: { id: number; partition: number; offset: number }[] = [];
    await producer.connect();
    return {
      async send(message) {
        const partition = Math.abs(message.id) % 3;
        const messages = [{ partition, value: JSON.stringify(message) }];
        const [{ baseOffset }] = await producer.send({ topic, messages });
        records.push({ id: message.id, partition, offset: Number(baseOffset) });
      },
      async collectLeft() {
        await admin.connect();
        const [{ partitions }] = await admin.fetchOffsets({
          groupId: `${name}-server`,
          topics: [topic],
        });
        const isLeft = ({ partition, offset }: (typeof records)[0]) => {
          const committed = Number(partitions.find((each) => each.partition === partition)!.offset);
          return committed < 0 ? variant.options?.subscribe?.fromBeginning : offset >= committed;
        };
        return records.filter(isLeft).map(({ id }) => id);
      },
      close: () => Promise.all([producer.disconnect(), admin.disconnect()]),
    };
  },

  async jetstream(place) {
    const { name, port } = place;
    const client = await connectNats({ servers: `${host}:${port}` });
    const ask = async (subject: string, body: object) =>
      (await client.request(subject, JSON.stringify(body), { timeout: 20_000 })).json<any>();
    const subject = topicOf(place, 'event');
    await ask(`$JS.API.STREAM.CREATE.${name}`, { name, subjects: [subject], storage: 'memory' });
    const idsBySequence = new Map<number, number>();
    const ended = new Set<number>();
    // Each acknowledgement is published to a subject that has the message's place in the stream.
    client.subscribe(`$JS.ACK.${name}.>`, {
      callback(_, { subject: ackSubject, data }) {
        const isEnd = /^(\+ACK|\+TERM|$)/.test(Buffer.from(data).toString());
        if (isEnd) ended.add(Number(ackSubject.split('.')[5]));
      },
    });
    return {
      send: async (message) => idsBySequence.set((await ask(subject, message)).seq, message.id),
      async collectLeft() {
        await ask(`$JS.API.STREAM.DELETE.${name}`, {});
        return [...idsBySequence].flatMap(([sequence, id]) => (ended.has(sequence) ? [] : id));
      },
      close: () => client.close(),
    };
  },

  async bullmq({ name, port }) {
    const queue = new Queue(name, { connection: { host, port } });
    return {
      send: (message) => queue.add('work', message),
      collectLeft: async () =>
        (await queue.getJobs(['waiting', 'active', 'delayed'])).map(({ data }) => data.id),
      close: () => queue.close(),
    };
  },

  async bull({ name, port }) {
    const queue = await new Bull(name, { redis: { host, port } }).isReady();
    return {
      send: (message) => queue.add(message),
      collectLeft: async () =>
        (await queue.getJobs(['waiting', 'active', 'delayed'])).map(({ data }) => data.id),
      close: () => queue.close(),
    };
  },

  async sqs({ name, port }) {
    const { sqs, QueueUrl } = await createQueue(port, name, SQS_VISIBILITY);
    const countAll = async () => {
      const { Attributes = {} } = await sqs.send(
        new GetQueueAttributesCommand({ QueueUrl, AttributeNames: ['All'] }),
      );
      const { ApproximateNumberOfMessages, ApproximateNumberOfMessagesNotVisible } = Attributes;
      return Number(ApproximateNumberOfMessages) + Number(ApproximateNumberOfMessagesNotVisible);
    };
    return {
      send: (message) =>
        sqs.send(new SendMessageCommand({ QueueUrl, MessageBody: JSON.stringify(message) })),
      async collectLeft() {
        const ids = new Set<number>();
        while ((await countAll()) > 0) {
          const { Messages = [] } = await sqs.send(
            new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10, WaitTimeSeconds: 2 }),
          );
          for (const { Body, ReceiptHandle } of Messages) {
            ids.add(JSON.parse(Body!).id);
            await sqs.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle }));
          }
        }
        return [...ids];
      },
      close: () => sqs.destroy(),
    };
  },
};
