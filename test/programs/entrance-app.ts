// One way in, in front of a database that takes time to start. Prints what becomes of each piece of work.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Global, Injectable, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, GrpcMethod, MessagePattern, Payload } from '@nestjs/microservices';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { mqttSession, transportOptions } from '../harness/transports.js';

const [entrance, setup, portText, name] = process.argv.slice(2);
const port = Number(portText);
const print = (line: string) => writeSync(1, `${line}\n`);

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Database {
  private state: 'starting' | 'open' | 'closed' = 'starting';
  private nextId = 0;

  async start() {
    await sleep(400);
    this.state = 'open';
  }

  stop() {
    this.state = 'closed';
  }

  // The best that plain Nest offers: the first and the last hook of a global module.
  async onModuleInit() {
    if (setup === 'plain') await this.start();
  }

  onApplicationShutdown() {
    this.stop();
  }

  async work(id: number = this.nextId++) {
    print(`${this.state === 'starting' ? 'early' : 'begun'} ${id}`);
    await sleep(100 + ((id * 37) % 201));
    if (this.state !== 'closed') print(`done ${id}`);
    return { id };
  }
}

@Global()
@Module({ providers: [Database], exports: [Database] })
class DatabaseModule {}

@Controller()
class Messages {
  constructor(private readonly database: Database) {}

  @MessagePattern(`${name}-request`)
  request(@Payload() item: { id: number }, @Ctx() context: any) {
    return this.event(item, context);
  }

  @EventPattern(`${name}-event`)
  async event(@Payload() { id }: any, @Ctx() context: any) {
    const result = await this.database.work(id);
    if (entrance === 'rabbitmq-ack') context.getChannelRef().ack(context.getMessage());
    return result;
  }
}

@Controller()
class Calls {
  constructor(private readonly database: Database) {}

  @GrpcMethod('Work', 'Request')
  request({ id }: { id: number }) {
    return this.database.work(id);
  }
}

/** For work that comes from inside: its source goes on until the workers stop. */
function sourceOf(token: any, send: (bus: any) => unknown) {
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
      if (setup === 'plain') this.start();
    }
    onModuleDestroy = setup === 'plain' ? () => this.stop() : undefined;
  }
  return { provide: Source, inject: [token], useFactory: (bus: unknown) => new Source(bus) };
}

@Injectable()
class WithDatabase {
  constructor(protected readonly database: Database) {}
}

const MODULES: Record<string, () => Promise<ModuleMetadata>> = {
  grpc: async () => ({ controllers: [Calls] }),
  ws: gateway,
  'socket.io': gateway,

  async graphql() {
    const { ApolloDriver } = await import('@nestjs/apollo');
    const { Args, GraphQLModule, Int, Query, Resolver } = await import('@nestjs/graphql');
    @Resolver()
    class Queries extends WithDatabase {
      @Query(() => Int)
      async work(@Args('id', { type: () => Int }) id: number) {
        return (await this.database.work(id)).id;
      }
    }
    const options = {
      driver: ApolloDriver,
      autoSchemaFile: true,
      subscriptions: { 'graphql-ws': true },
    };
    return { imports: [GraphQLModule.forRoot(options)], providers: [Queries] };
  },

  async bullmq() {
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

  async events() {
    const { EventEmitter2, EventEmitterModule, OnEvent } = await import('@nestjs/event-emitter');
    class Listener extends WithDatabase {
      @OnEvent('happened')
      hear() {
        return this.database.work();
      }
    }
    const source = sourceOf(EventEmitter2, (events) => events.emit('happened'));
    return { imports: [EventEmitterModule.forRoot()], providers: [Listener, source] };
  },

  async cqrs() {
    const { CqrsModule, EventBus, EventsHandler } = await import('@nestjs/cqrs');
    class Happened {}
    @EventsHandler(Happened)
    class Handler extends WithDatabase {
      handle() {
        return this.database.work();
      }
    }
    const source = sourceOf(EventBus, (bus) => bus.publish(new Happened()));
    return { imports: [CqrsModule], providers: [Handler, source] };
  },
};

async function gateway() {
  const { MessageBody, SubscribeMessage, WebSocketGateway } = await import('@nestjs/websockets');
  @WebSocketGateway()
  class Gateway extends WithDatabase {
    @SubscribeMessage('work')
    work(@MessageBody() id: number) {
      return this.database.work(id);
    }
  }
  return { providers: [Gateway] };
}

function microserviceOptions() {
  const { transport, options } = transportOptions(entrance, port, name);
  if (entrance === 'rabbitmq-ack') options.noAck = false;
  if (entrance === 'mqtt-session') {
    Object.assign(options, mqttSession(name), { subscribeOptions: { qos: 1 } });
  }
  return { transport, options };
}

/** A message that reaches the deserializer has left its broker or its sender for good. */
function printTaken(microservice: any) {
  const { deserializer } = microservice.serverInstance ?? microservice.server;
  if (!deserializer) return;
  const deserialize = deserializer.deserialize.bind(deserializer);
  deserializer.deserialize = async (...args: unknown[]) => {
    const packet = await deserialize(...args);
    print(`taken ${packet.data?.id}`);
    return packet;
  };
}

const isTransport = entrance === 'grpc' || !(entrance in MODULES);
const { imports = [], ...parts } = (await MODULES[entrance]?.()) ?? { controllers: [Messages] };

@Module({
  imports: [
    DatabaseModule,
    ...(setup === 'plain' ? [] : [OrderedLifecycleModule.forRoot()]),
    ...imports,
  ],
  ...parts,
})
class AppModule {}

const logger: ('warn' | 'error')[] = ['warn', 'error'];
if (setup === 'pure') {
  const app = await NestFactory.createMicroservice(AppModule, { ...microserviceOptions(), logger });
  printTaken(app);
  process.once('SIGTERM', () => void app.close());
  await app.listen();
  print('open');
} else {
  const app = (await NestFactory.create(AppModule, { logger })).enableShutdownHooks();
  if (entrance === 'ws') {
    app.useWebSocketAdapter(new (await import('@nestjs/platform-ws')).WsAdapter(app));
  }
  if (isTransport) {
    printTaken(app.connectMicroservice(microserviceOptions()));
    await app.startAllMicroservices();
    print('open');
  }
  await app.listen(['ws', 'socket.io', 'graphql'].includes(entrance) ? port : 0, '127.0.0.1');
  if (!isTransport) print('open');
}
print('ready');
