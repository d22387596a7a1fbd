import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts } from './ports.js';
import { Program } from './program.js';
import { type Sender, SENDERS } from './senders.js';
import type { Broker, Brokers } from './services.js';

/** Each with the broker that it needs. */
export const TRANSPORTS: Record<string, Broker | undefined> = {
  tcp: undefined,
  redis: 'redis',
  nats: 'nats',
  rabbitmq: 'rabbitmq',
  'rabbitmq-ack': 'rabbitmq',
  mqtt: 'mosquitto',
  'mqtt-session': 'mosquitto',
  kafka: 'kafka',
  grpc: undefined,
};
export const ENTRANCES: Record<string, Broker | undefined> = {
  ...TRANSPORTS,
  ws: undefined,
  'socket.io': undefined,
  graphql: undefined,
  bullmq: 'redis',
  'bullmq-callback': 'redis',
  bull: 'redis',
  golevelup: 'rabbitmq',
  sqs: 'sqs',
  'nest-mqtt': 'mosquitto',
  schedule: undefined,
  events: undefined,
  cqrs: undefined,
};

/** `pure` is a microservice with no HTTP server, which ends through `app.close()`. */
export type Setup = 'plain' | 'library' | 'pure';

export interface Losses {
  /** Begun before the database was up. */
  early: number;
  /** Begun, and not finished while the database was up. */
  unfinished: number;
  /** Finished, and its sender got no reply. */
  repliesLost: number;
  /** Handled more than once, or finished and still with its broker. */
  repeated: number;
  /** Not finished, and neither left with a broker nor known to its sender as failed. */
  dropped: number;
}

export interface EntranceResult {
  losses: Losses;
  done: number;
  exitTime: number;
  wasKilled: boolean;
  output: string;
}

export const GRACE_PERIOD = 7000;
const HAS_BACKLOG = ['bullmq', 'bullmq-callback', 'bull', 'golevelup', 'sqs'];
const BACKLOG = 20;
const MOST_MESSAGES = 3000;
const SETTLING_TIME = 2000;

/** Sends 100 messages a second from the moment that an entrance is open, and SIGTERM in the middle. */
export async function runEntranceTrial(
  brokers: Brokers,
  entrance: string,
  setup: Setup,
): Promise<EntranceResult> {
  const broker = ENTRANCES[entrance];
  const port = broker ? await brokers.portOf(broker) : (await freePorts(1))[0];
  const name = `trial${randomUUID().slice(0, 8)}`;
  const connect = async () => SENDERS[entrance]?.(entrance, port, name);
  const outcomes: ('pending' | 'resolved' | 'rejected')[] = [];
  let sender: Sender | undefined;
  const send = () => {
    if (!sender || outcomes.length >= MOST_MESSAGES) return;
    const id = outcomes.push('pending') - 1;
    return sender.send(id).then(
      () => (outcomes[id] = 'resolved'),
      () => (outcomes[id] = 'rejected'),
    );
  };

  if (broker) sender = await connect();
  if (HAS_BACKLOG.includes(entrance)) {
    // No reply can come before the app runs.
    await Promise.all(
      Array.from({ length: BACKLOG }, send).filter((_, id) => !sender?.expectsReply(id)),
    );
  }
  const app = Program.compiled('test/programs/entrance-app', [entrance, setup, `${port}`, name], {
    NEST_LIFECYCLE_AUDIT: '1',
  });
  const idsOf = (words: string) =>
    new Set(
      Array.from(app.stdout.matchAll(new RegExp(`^(?:${words}) (\\d+)$`, 'gm')), ([, id]) =>
        Number(id),
      ),
    );
  const timers: NodeJS.Timeout[] = [];
  try {
    await app.waitFor(/^open$/m);
    sender ??= await connect();
    timers.push(setInterval(send, 10));
    await app.waitFor(/^ready$/m);
    await app.waitUntil(() => idsOf('done').size >= 40);
    // A consumer that takes one message or one batch at a time is idle just when it has finished one.
    const begun = idsOf('begun').size;
    await app.waitUntil(() => idsOf('begun').size > begun);

    timers.push(setTimeout(() => void app.kill('SIGKILL'), GRACE_PERIOD));
    const signalled = performance.now();
    const { signal } = await app.kill('SIGTERM');
    const exitTime = performance.now() - signalled;
    timers.forEach(clearTimeout);

    // A message that is still on its way to the broker is neither done nor left.
    const isOnItsWay = (outcome: string, id: number) =>
      outcome === 'pending' && !sender?.expectsReply(id);
    for (let left = 500; left > 0 && broker && outcomes.some(isOnItsWay); left--) await sleep(20);

    const done = idsOf('done');

    const countLosses = async (): Promise<Losses> => {
      const isToldOfFailure = (id: number) => outcomes[id] === 'rejected';
      const left = await sender?.countLeft?.();
      const taken = broker || entrance === 'tcp' ? idsOf('taken') : new Set(outcomes.keys());
      return {
        early: idsOf('early').size,
        unfinished: [...idsOf('early|begun')].filter((id) => !done.has(id)).length,
        repliesLost: [...done].filter(
          (id) => sender?.expectsReply(id) && outcomes[id] !== 'resolved',
        ).length,
        repeated:
          (app.stdout.match(/^done /gm)?.length ?? 0) -
          done.size +
          Math.max(0, done.size + (left ?? 0) - (left === undefined ? Infinity : outcomes.length)),
        dropped:
          left === undefined
            ? [...taken].filter((id) => !done.has(id) && !isToldOfFailure(id)).length
            : Math.max(0, outcomes.length - done.size - left),
      };
    };
    // The last replies and messages may still be on their way. A lasting MQTT session can be read only once.
    const giveUpAt = performance.now() + SETTLING_TIME;
    if (entrance === 'mqtt-session') await sleep(SETTLING_TIME);
    let losses = await countLosses();
    while (losses.repliesLost + losses.dropped > 0 && performance.now() < giveUpAt) {
      losses = await sleep(100).then(countLosses);
    }
    return {
      losses,
      done: done.size,
      exitTime,
      wasKilled: signal === 'SIGKILL',
      output: app.output,
    };
  } finally {
    timers.forEach(clearTimeout);
    await app.kill('SIGKILL');
    await sender?.close();
  }
}
