// The app's side of each family. Every handler passes its message to the same `Work`.
import { connect } from 'node:net';
import { Controller, Injectable, type ModuleMetadata } from '@nestjs/common';
import { defer } from 'rxjs';
import { type Family, handlerOf, type Message, type Place, topicOf } from './cases.js';

/** The app provides it, from a global module. It injects the database. */
export abstract class Work {
  /** `acknowledge` is called also if the handler fails, except for Kafka, which retries the message. */
  abstract handle(message: Message, acknowledge?: () => unknown): Promise<number>;
  /** What a listener does after the handler. */
  abstract hear(message: Message, useJob?: () => unknown): Promise<void>;
}

interface Consumer extends ModuleMetadata {
  microservice?: any;
}

const host = '127.0.0.1';
/** In milliseconds. Every client is set to the same time. */
export const RECONNECT_TIME = 300;

@Injectable()
class WithWork {
  constructor(protected readonly work: Work) {}
}

/** For a package with no listeners of its own, a handler emits an event. */
async function defineListener({ variant }: Place) {
  const { EventEmitter2, EventEmitterModule, OnEvent } = await import('@nestjs/event-emitter');
  @Injectable()
  class Handler {
    constructor(
      private readonly work: Work,
      private readonly events: InstanceType<typeof EventEmitter2>,
    ) {}

    async run(message: Message, acknowledge?: () => unknown) {
      const result = await this.work.handle(message, acknowledge);
      this.events.emit('handled', message);
      return result;
    }

    answer(message: Message, acknowledge?: () => unknown) {
      const run = () => this.run(message, acknowledge);
      return handlerOf(message, variant) === 'observable' ? defer(run) : run();
    }

    @OnEvent('handled')
    hear(message: Message) {
      return this.work.hear(message);
    }
  }
  Reflect.defineMetadata('design:paramtypes', [Work, EventEmitter2], Handler);
  return { Handler, imports: [EventEmitterModule.forRoot()] };
}

async function defineTransport(
  place: Place,
  microservice: (Transport: any) => unknown,
  { acknowledge, prefix = '' }: { acknowledge?: (context: any) => unknown; prefix?: string } = {},
): Promise<Consumer> {
  const { Ctx, EventPattern, MessagePattern, Payload, Transport } =
    await import('@nestjs/microservices');
  const { Handler, imports } = await defineListener(place);
  @Controller()
  class Messages {
    constructor(private readonly handler: InstanceType<typeof Handler>) {}

    @MessagePattern(prefix + topicOf(place, 'request'))
    request(@Payload() message: any, @Ctx() context: any) {
      return this.handler.answer(message, () => acknowledge?.(context));
    }

    @(EventPattern(prefix + topicOf(place, 'event')) as MethodDecorator)
    event(@Payload() message: any, @Ctx() context: any) {
      return this.handler.answer(message, () => acknowledge?.(context));
    }
  }
  Reflect.defineMetadata('design:paramtypes', [Handler], Messages);
  return {
    imports,
    providers: [Handler],
    controllers: [Messages],
    microservice: microservice(Transport),
  };
}

export const CONSUMERS: Record<Family, (place: Place) => Promise<Consumer>> = {
  redis: (place) =>
    defineTransport(place, ({ REDIS }) => ({
      transport: REDIS,
      options: {
        host,
        port: place.port,
        retryAttempts: 1000,
        retryDelay: RECONNECT_TIME,
        ...place.variant.options,
      },
    })),

  nats: (place) =>
    defineTransport(place, ({ NATS }) => ({
      transport: NATS,
      options: {
        servers: [`nats://${host}:${place.port}`],
        reconnectTimeWait: RECONNECT_TIME,
        maxReconnectAttempts: -1,
        ...place.variant.options,
      },
    })),

  mqtt: (place) =>
    defineTransport(
      place,
      ({ MQTT }) => ({
        transport: MQTT,
        options: {
          url: `mqtt://${host}:${place.port}`,
          clientId: place.name,
          reconnectPeriod: RECONNECT_TIME,
          ...place.variant.options,
        },
      }),
      { prefix: place.variant.hasPeer ? '$share/group/' : '' },
    ),

  rabbitmq: (place) =>
    defineTransport(
      place,
      ({ RMQ }) => ({
        transport: RMQ,
        options: {
          urls: [`amqp://${host}:${place.port}`],
          queue: place.name,
          socketOptions: { reconnectTimeInSeconds: RECONNECT_TIME / 1000 },
          ...place.variant.options,
        },
      }),
      {
        acknowledge: (context) =>
          place.variant.options?.noAck === false &&
          context.getChannelRef().ack(context.getMessage()),
      },
    ),

  kafka: (place) =>
    defineTransport(
      place,
      ({ KAFKA }) => ({
        transport: KAFKA,
        options: {
          client: {
            brokers: [`${host}:${place.port}`],
            logLevel: 0,
            // The broker names its own port, which would lead the client around the link.
            socketFactory: ({ onConnect }: any) => connect({ host, port: place.port }, onConnect),
          },
          consumer: {
            groupId: place.name,
            maxWaitTimeInMs: 200,
            sessionTimeout: 10_000,
            heartbeatInterval: 1000,
          },
          ...place.variant.options,
        },
      }),
      {
        // As in Nest's own recipe.
        acknowledge: (context) =>
          place.variant.options?.run?.autoCommit === false &&
          context.getConsumer().commitOffsets([
            {
              topic: context.getTopic(),
              partition: context.getPartition(),
              offset: String(Number(context.getMessage().offset) + 1),
            },
          ]),
      },
    ),

  async jetstream(place) {
    const { NatsJetStreamServer } = await import('@nestjs-plugins/nestjs-nats-jetstream-transport');
    const { name, port, variant } = place;
    const strategy = new NatsJetStreamServer({
      connectionOptions: {
        name,
        servers: `${host}:${port}`,
        reconnectTimeWait: RECONNECT_TIME,
        maxReconnectAttempts: -1,
      },
      consumerOptions: {
        durable: name,
        deliverTo: name,
        deliverGroup: name,
        deliverPolicy: 'All',
        ackPolicy: 'Explicit',
        ackWait: 600_000,
        ...variant.options,
      },
    });
    return defineTransport(place, () => ({ strategy }), {
      acknowledge: (context) => variant.options?.manualAck && context.message.ack(),
    });
  },

  async bullmq({ variant, port, name }) {
    const { BullModule, OnWorkerEvent, Processor, WorkerHost } = await import('@nestjs/bullmq');
    const connection = { host, port, retryStrategy: () => RECONNECT_TIME };
    const options = { runRetryDelay: RECONNECT_TIME, ...variant.options };
    if (variant.isInline) {
      const useFactory = (work: Work) => ({
        connection,
        processors: [{ ...options, callback: (job: any) => work.handle(job.data) }],
      });
      return { imports: [BullModule.registerQueueAsync({ name, inject: [Work], useFactory })] };
    }
    @Processor(name, options)
    class Jobs extends WorkerHost {
      constructor(private readonly work: Work) {
        super();
      }
      process(job: any) {
        return this.work.handle(job.data);
      }
      @OnWorkerEvent('completed')
      hear(job: any) {
        return this.work.hear(job.data, () => job.log('heard'));
      }
    }
    return { imports: [BullModule.registerQueue({ name, connection })], providers: [Jobs] };
  },

  async bull({ variant, port, name }) {
    const { BullModule, OnQueueCompleted, Process, Processor } = await import('@nestjs/bull');
    const redis = { host, port, retryStrategy: () => RECONNECT_TIME };
    const settings = { retryProcessDelay: RECONNECT_TIME };
    if (variant.isInline) {
      const useFactory = (work: Work) => ({
        redis,
        settings,
        processors: [{ ...variant.options, callback: (job: any) => work.handle(job.data) }],
      });
      return { imports: [BullModule.registerQueueAsync({ name, inject: [Work], useFactory })] };
    }
    @Processor(name)
    class Jobs extends WithWork {
      @Process(variant.options)
      handle(job: any) {
        return this.work.handle(job.data);
      }
      @OnQueueCompleted()
      hear(job: any) {
        return this.work.hear(job.data, () => job.log('heard'));
      }
    }
    return { imports: [BullModule.registerQueue({ name, redis, settings })], providers: [Jobs] };
  },

  async golevelup(place) {
    const { RabbitMQModule, RabbitSubscribe } = await import('@golevelup/nestjs-rabbitmq');
    const { Handler, imports } = await defineListener(place);
    const { variant, port, name } = place;
    const batchOptions = variant.isBatch ? { size: 4 } : undefined;
    @Injectable()
    class Messages {
      constructor(private readonly handler: InstanceType<typeof Handler>) {}

      @RabbitSubscribe({ exchange: 'amq.direct', routingKey: name, queue: name, batchOptions })
      async handle(given: any) {
        await Promise.all([given].flat().map(({ data }) => this.handler.run(data)));
      }
    }
    Reflect.defineMetadata('design:paramtypes', [Handler], Messages);
    const rabbit = RabbitMQModule.forRoot({
      uri: `amqp://${host}:${port}`,
      prefetchCount: 20,
      connectionManagerOptions: { reconnectTimeInSeconds: RECONNECT_TIME / 1000 },
    });
    return { imports: [...imports, rabbit], providers: [Handler, Messages] };
  },

  async sqs({ variant, port, name }) {
    const { SqsConsumerEventHandler, SqsMessageHandler, SqsModule } =
      await import('@ssut/nestjs-sqs');
    const { createSqsClient, queueUrl } = await import('../sqs.js');
    class Messages extends WithWork {
      @SqsMessageHandler(name, variant.isBatch)
      async handle(given: any) {
        await Promise.all([given].flat().map(({ Body }) => this.work.handle(JSON.parse(Body))));
      }
      @SqsConsumerEventHandler(name, 'message_processed')
      hear({ Body }: any) {
        return this.work.hear(JSON.parse(Body));
      }
      /** Without this listener, an error would end the process. */
      @SqsConsumerEventHandler(name, 'error')
      ignore() {}
    }
    const consumer = {
      name,
      sqs: createSqsClient(port),
      queueUrl: queueUrl(port, name),
      waitTimeSeconds: 1,
      authenticationErrorTimeout: RECONNECT_TIME,
      ...variant.options,
    };
    return { imports: [SqsModule.register({ consumers: [consumer] })], providers: [Messages] };
  },
};
