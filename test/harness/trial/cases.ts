// What the differential trial varies. The kinds of handler are mixed within each run.
import type { Broker } from '../services.js';

export type Family =
  | 'redis'
  | 'nats'
  | 'mqtt'
  | 'rabbitmq'
  | 'kafka'
  | 'jetstream'
  | 'bullmq'
  | 'bull'
  | 'golevelup'
  | 'sqs';

export const BROKER_OF: Record<Family, Broker> = {
  redis: 'redis',
  nats: 'nats',
  mqtt: 'mosquitto',
  rabbitmq: 'rabbitmq',
  kafka: 'kafka',
  jetstream: 'nats',
  bullmq: 'redis',
  bull: 'redis',
  golevelup: 'rabbitmq',
  sqs: 'sqs',
};

export interface Variant {
  family: Family;
  /** The package's own options. */
  options?: any;
  /** The broker keeps what is sent while the app is away, until the app has acknowledged it. */
  keeps?: boolean;
  /** A second replica shares the subscription. */
  hasPeer?: boolean;
  isInline?: boolean;
  isBatch?: boolean;
}

const graceful = { gracefulShutdown: true };
const session = (qos: number) => ({ clean: false, keepalive: 2, subscribeOptions: { qos } });

/** Each set of options that takes another path through its package or through the library. */
export const VARIANTS: Record<string, Variant> = {
  redis: { family: 'redis' },
  'redis-wildcards': { family: 'redis', options: { wildcards: true } },
  'redis-graceful': { family: 'redis', options: graceful },
  nats: { family: 'nats' },
  'nats-queue-group': { family: 'nats', options: { queue: 'group' }, hasPeer: true },
  'nats-graceful': { family: 'nats', options: { ...graceful, gracePeriod: 2000 } },
  mqtt: { family: 'mqtt' },
  'mqtt-graceful': { family: 'mqtt', options: graceful },
  'mqtt-session-qos0': { family: 'mqtt', options: session(0), hasPeer: true },
  'mqtt-session-qos1': { family: 'mqtt', options: session(1), keeps: true },
  'mqtt-session-qos2': { family: 'mqtt', options: session(2), keeps: true },
  'mqtt5-no-expiry': {
    family: 'mqtt',
    options: { ...session(1), protocolVersion: 5 },
    hasPeer: true,
  },
  'mqtt5-session': {
    family: 'mqtt',
    options: { ...session(1), protocolVersion: 5, properties: { sessionExpiryInterval: 600 } },
    keeps: true,
  },
  rabbitmq: { family: 'rabbitmq' },
  'rabbitmq-graceful': { family: 'rabbitmq', options: graceful },
  'rabbitmq-ack': { family: 'rabbitmq', options: { noAck: false }, keeps: true },
  'rabbitmq-prefetch': {
    family: 'rabbitmq',
    options: { noAck: false, prefetchCount: 3, ...graceful },
    keeps: true,
  },
  'rabbitmq-expires': {
    family: 'rabbitmq',
    options: { noAck: false, queueOptions: { expires: 600_000 } },
    keeps: true,
  },
  'rabbitmq-auto-delete': {
    family: 'rabbitmq',
    options: { noAck: false, queueOptions: { autoDelete: true } },
  },
  kafka: { family: 'kafka', options: { subscribe: { fromBeginning: true } }, keeps: true },
  'kafka-new-group': { family: 'kafka' },
  'kafka-manual-commit': {
    family: 'kafka',
    options: { subscribe: { fromBeginning: true }, run: { autoCommit: false } },
    keeps: true,
  },
  'kafka-concurrent': {
    family: 'kafka',
    options: {
      subscribe: { fromBeginning: true },
      run: { partitionsConsumedConcurrently: 3, autoCommitThreshold: 2 },
    },
    keeps: true,
  },
  jetstream: { family: 'jetstream', keeps: true },
  'jetstream-manual-ack': { family: 'jetstream', options: { manualAck: true }, keeps: true },
  bullmq: { family: 'bullmq', keeps: true },
  'bullmq-concurrent': { family: 'bullmq', options: { concurrency: 20 }, keeps: true },
  'bullmq-inline': { family: 'bullmq', options: { concurrency: 4 }, isInline: true, keeps: true },
  bull: { family: 'bull', options: { concurrency: 20 }, keeps: true },
  'bull-inline': { family: 'bull', options: { concurrency: 1 }, isInline: true, keeps: true },
  golevelup: { family: 'golevelup', keeps: true },
  'golevelup-batch': { family: 'golevelup', isBatch: true, keeps: true },
  sqs: { family: 'sqs', keeps: true },
  'sqs-batch': { family: 'sqs', options: { batchSize: 10 }, isBatch: true, keeps: true },
  'sqs-abort': {
    family: 'sqs',
    options: { batchSize: 10, stopOptions: { abort: true } },
    keeps: true,
  },
};

export const MOMENTS = [
  'load',
  'slow-boot',
  'signal-in-boot',
  'failed-boot',
  'joining',
  'reconnecting',
  'pause',
  'signal-in-pause',
] as const;

/** A slow link is slow throughout. A frozen or down one breaks right before the app is ended. */
export const LINKS = ['normal', 'slow', 'frozen', 'down'] as const;

export interface Case {
  variant: string;
  moment: (typeof MOMENTS)[number];
  link: (typeof LINKS)[number];
}

export const ALL_CASES: Case[] = MOMENTS.flatMap((moment) =>
  LINKS.flatMap((link) => Object.keys(VARIANTS).map((variant) => ({ variant, moment, link }))),
);

export const nameOf = ({ variant, moment, link }: Case) => `${variant} ${moment} ${link}`;

const HANDLERS = ['quick', 'slow', 'throwing', 'observable', 'listener'] as const;

export interface Message {
  id: number;
  /** Its handler goes on only when the trial says so, which is shortly after the signal. */
  waits?: boolean;
  padding?: string;
}

/** A throw would fail a whole batch, and an inline processor has no listeners. */
export function handlerOf({ id }: Message, { isBatch, isInline }: Variant) {
  const kind = HANDLERS[id % HANDLERS.length];
  const isLeftOut = (isBatch && kind === 'throwing') || (isInline && kind === 'listener');
  return isLeftOut ? 'quick' : kind;
}

export const isRequest = ({ id }: Message, { family }: Variant) =>
  id >= 0 && id % 2 === 0 && ['redis', 'nats', 'mqtt', 'rabbitmq'].includes(family);

/** Where one run takes place. `name` keeps the runs on one broker apart. */
export interface Place {
  variant: Variant;
  port: number;
  name: string;
}

export const topicOf = ({ name }: Place, kind: 'request' | 'event') => `${name}-${kind}`;
