import { Transport } from '@nestjs/microservices';

/** The options that a microservice and its client share. `name` keeps trials on one broker apart. */
export function transportOptions(entrance: string, port: number, name: string): any {
  const host = '127.0.0.1';
  const rabbit = { urls: [`amqp://${host}:${port}`], queue: name, queueOptions: { durable: true } };
  const mqtt = { url: `mqtt://${host}:${port}` };
  const [transport, options] = {
    tcp: [Transport.TCP, { host, port }],
    redis: [Transport.REDIS, { host, port }],
    nats: [Transport.NATS, { servers: [`nats://${host}:${port}`] }],
    rabbitmq: [Transport.RMQ, rabbit],
    'rabbitmq-ack': [Transport.RMQ, rabbit],
    mqtt: [Transport.MQTT, mqtt],
    'mqtt-session': [Transport.MQTT, mqtt],
    kafka: [
      Transport.KAFKA,
      {
        client: { brokers: [`${host}:${port}`], logLevel: 0 },
        consumer: { groupId: name, maxWaitTimeInMs: 100 },
        subscribe: { fromBeginning: true },
      },
    ],
    grpc: [
      Transport.GRPC,
      { url: `${host}:${port}`, package: 'work', protoPath: 'test/fixtures/work.proto' },
    ],
  }[entrance]!;
  return { transport, options };
}

export const mqttSession = (name: string) => ({ clientId: name, clean: false });
