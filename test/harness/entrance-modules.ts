// The app's side of each entrance: handlers that pass every piece of work to a database.
import { Controller, Injectable, type ModuleMetadata } from '@nestjs/common';
import { Ctx, EventPattern, GrpcMethod, MessagePattern, Payload } from '@nestjs/microservices';
import { Phase, Phases, provideEntrance } from 'nestjs-ordered-lifecycle';
import { mqttSession, transportOptions } from './transports.js';

/** The app provides it, from a global module. */
export abstract class Database {
  abstract work(id?: number): Promise<{ id: number }>;
}

/** `name` keeps trials on one broker apart. */
export interface Place {
  entrance: string;
  port: number;
  name: string;
}

/** Their clients connect to the app's HTTP port. */
export const HAS_SOCKETS = ['ws', 'socket.io', 'graphql'];

@Injectable()
class WithDatabase {
  constructor(protected readonly database: Database) {}
}

type Define = (place: Place, setup: { isPlain?: boolean }) => Promise<ModuleMetadata>;

const transport: Define = async ({ entrance, name }) => {
  @Controller()
  class Messages extends WithDatabase {
    @MessagePattern(`${name}-request`)
    request(@Payload() item: { id: number }, @Ctx() context: any) {
      return this.event(item, context);
    }

    @(EventPattern(`${name}-event`) as MethodDecorator)
    async event(@Payload() { id }: any, @Ctx() context: any) {
      const result = await this.database.work(id);
      if (entrance === 'rabbitmq-ack') context.getChannelRef().ack(context.getMessage());
      return result;
    }
  }
  return { controllers: [Messages] };
};

const gateway: Define = async () => {
  const { MessageBody, SubscribeMessage, WebSocketGateway } = await import('@nestjs/websockets');
  @WebSocketGateway()
  class Gateway extends WithDatabase {
    @SubscribeMessage('work')
    work(@MessageBody() id: number) {
      return this.database.work(id);
    }
  }
  return { providers: [Gateway] };
};

/** For work that comes from inside: its source goes on until the workers stop. */
function sourceOf(token: any, send: (bus: any) => unknown, isPlain?: boolean) {
  @Phase(Phases.WORKERS)
  class Source {
    private timer?: NodeJS.Timeout;
    constructor(private readonly bus: unknown) {}
    start() {
      this.timer = setInterval(() => send(this.bus), 10);
    }
    stop() {
      clearInterval(this.timer);
    }
    onApplicationBootstrap() {
      if (isPlain) this.start();
    }
    onModuleDestroy = isPlain ? () => this.stop() : undefined;
  }
  // With the database among its dependencies, it stops first in whichever phase that is.
  const inject = [token, Database];
  return { provide: Source, inject, useFactory: (bus: unknown) => new Source(bus) };
}

const MODULES: Record<string, Define> = {
  ws: gateway,
  'socket.io': gateway,

  async grpc() {
    @Controller()
    class Calls extends WithDatabase {
      @GrpcMethod('Work', 'Request')
      request({ id }: { id: number }) {
        return this.database.work(id);
      }
    }
    return { controllers: [Calls] };
  },

  async graphql() {
    const { ApolloDriver } = await import('@nestjs/apollo');
    const { Args, GraphQLModule, Query, Resolver } = await import('@nestjs/graphql');
    @Resolver()
    class Queries extends WithDatabase {
      @Query('work')
      async work(@Args('id') id: number) {
        return (await this.database.work(id)).id;
      }
    }
    /** Version 12 of the driver throws on a second stop, and on one before its start. */
    class Driver extends ApolloDriver {
      override async stop() {
        await Promise.resolve()
          .then(() => super.stop())
          .catch(() => {});
      }
    }
    const options = {
      driver: Driver,
      typeDefs: 'type Query { work(id: Int!): Int! }',
      subscriptions: { 'graphql-ws': true },
    };
    return { imports: [GraphQLModule.forRoot(options)], providers: [Queries] };
  },

  async bullmq({ port, name }) {
    const { BullModule, Processor, WorkerHost } = await import('@nestjs/bullmq');
    @Processor(name, { concurrency: 30 })
    class Jobs extends WorkerHost {
      constructor(private readonly database: Database) {
        super();
      }
      process(job: any) {
        return this.database.work(job.data.id);
      }
    }
    const connection = { host: '127.0.0.1', port };
    return {
      imports: [BullModule.forRoot({ connection }), BullModule.registerQueue({ name })],
      providers: [Jobs],
    };
  },

  async 'bullmq-callback'({ port, name }) {
    const { BullModule } = await import('@nestjs/bullmq');
    const useFactory = (database: Database) => ({
      connection: { host: '127.0.0.1', port },
      processors: [{ concurrency: 30, callback: (job: any) => database.work(job.data.id) }],
    });
    return { imports: [BullModule.registerQueueAsync({ name, inject: [Database], useFactory })] };
  },

  async bull({ port, name }) {
    const { BullModule, Process, Processor } = await import('@nestjs/bull');
    @Processor(name)
    class Jobs extends WithDatabase {
      @Process({ concurrency: 30 })
      handle(job: any) {
        return this.database.work(job.data.id);
      }
    }
    return {
      imports: [BullModule.registerQueue({ name, redis: { host: '127.0.0.1', port } })],
      providers: [Jobs],
    };
  },

  async golevelup({ port, name }) {
    const { RabbitMQModule, RabbitRPC, RabbitSubscribe } =
      await import('@golevelup/nestjs-rabbitmq');
    const from = (queue: string) => ({ exchange: 'amq.direct', routingKey: queue, queue });
    class Messages extends WithDatabase {
      @RabbitRPC(from(`${name}-request`))
      request({ id }: { id: number }) {
        return this.database.work(id);
      }
      @RabbitSubscribe(from(`${name}-event`))
      async event({ id }: { id: number }) {
        await this.database.work(id);
      }
    }
    const options = { uri: `amqp://127.0.0.1:${port}`, prefetchCount: 30 };
    // The first versions of 5 take the module as well.
    const args = RabbitMQModule.forRoot.length > 1 ? [RabbitMQModule, options] : [options];
    return { imports: [RabbitMQModule.forRoot(...(args as [any]))], providers: [Messages] };
  },

  async sqs({ port, name }) {
    const { createSqsClient, queueUrl } = await import('./sqs.js');
    const { SqsMessageHandler, SqsModule } = await import('@ssut/nestjs-sqs');
    class Messages extends WithDatabase {
      @SqsMessageHandler(name)
      async handle({ Body }: { Body: string }) {
        await this.database.work(Number(Body));
      }
    }
    const sqs = createSqsClient(port);
    const consumers = [
      { name, sqs, queueUrl: queueUrl(port, name), batchSize: 10, waitTimeSeconds: 1 },
    ];
    return { imports: [SqsModule.register({ consumers })], providers: [Messages] };
  },

  /** A package that has no adapter, and that neither awaits its handlers nor closes its client. */
  async 'nest-mqtt'({ port, name }, { isPlain }) {
    const { MQTT_SUBSCRIBE_OPTIONS, MqttModule, Payload, Subscribe } = await import('nest-mqtt');
    const { MqttExplorer } = await import('nest-mqtt/dist/mqtt.explorer.js');
    class Messages extends WithDatabase {
      @Subscribe(`${name}/#`)
      handle(@Payload() { id }: { id: number }) {
        return this.database.work(id);
      }
    }
    const entrance = provideEntrance(MqttExplorer, {
      handlers: MQTT_SUBSCRIBE_OPTIONS,
      open: 'onModuleInit',
      close: (explorer: any) =>
        explorer.client.unsubscribeAsync(`${name}/#`).then(() => explorer.client.endAsync()),
    });
    return {
      imports: [MqttModule.forRoot({ host: '127.0.0.1', port })],
      providers: isPlain ? [Messages] : [Messages, entrance],
    };
  },

  async schedule() {
    const { Cron, Interval, ScheduleModule } = await import('@nestjs/schedule');
    class Jobs extends WithDatabase {
      @Interval(10)
      often() {
        return this.database.work();
      }
      @Cron('* * * * * *')
      everySecond() {
        return this.database.work();
      }
    }
    return { imports: [ScheduleModule.forRoot()], providers: [Jobs] };
  },

  async events(_, { isPlain }) {
    const { EventEmitter2, EventEmitterModule, OnEvent } = await import('@nestjs/event-emitter');
    class Listener extends WithDatabase {
      @OnEvent('happened')
      hear() {
        return this.database.work();
      }
    }
    const source = sourceOf(EventEmitter2, (events) => events.emit('happened'), isPlain);
    return { imports: [EventEmitterModule.forRoot()], providers: [Listener, source] };
  },

  async cqrs(_, { isPlain }) {
    const { CqrsModule, EventBus, EventsHandler } = await import('@nestjs/cqrs');
    class Happened {}
    @EventsHandler(Happened)
    class Handler extends WithDatabase {
      handle() {
        return this.database.work();
      }
    }
    const source = sourceOf(EventBus, (bus) => bus.publish(new Happened()), isPlain);
    return { imports: [CqrsModule], providers: [Handler, source] };
  },
};

/** Only a transport has controllers. */
export function defineEntrance(place: Place, setup: { isPlain?: boolean } = {}) {
  return (MODULES[place.entrance] ?? transport)(place, setup);
}

export function serverOptions({ entrance, port, name }: Place) {
  const { transport, options } = transportOptions(entrance, port, name);
  if (entrance === 'rabbitmq-ack') options.noAck = false;
  if (entrance === 'mqtt-session') {
    Object.assign(options, mqttSession(name), { subscribeOptions: { qos: 1 } });
  }
  return { transport, options };
}
