// The app's side of each entrance: handlers that pass every piece of work to a database.
import { Controller, Injectable, type ModuleMetadata } from '@nestjs/common';
import { Ctx, EventPattern, GrpcMethod, MessagePattern, Payload } from '@nestjs/microservices';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';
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
        await Promise.resolve().then(() => super.stop()).catch(() => {});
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
