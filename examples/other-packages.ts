import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module, SetMetadata } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService } from '@nestjs/core';
import {
  ApplicationLifetime,
  Phase,
  Phases,
  provideEntrance,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
export class Database {
  readonly calls: string[] = [];

  start() {
    this.calls.push('open');
  }

  async write(row: string) {
    await sleep(20);
    this.calls.push(row);
  }

  stop() {
    this.calls.push('closed');
  }
}

/** Stands for a package that begins in one hook, and finishes its work in another. */
@Injectable()
class SchedulerService {
  private task?: Promise<void>;

  constructor(private readonly database: Database) {}

  onApplicationBootstrap() {
    this.task = this.database.write('task');
  }

  async onApplicationShutdown() {
    await this.task;
  }
}

const scheduler = provideLifecycle(SchedulerService, {
  phase: Phases.WORKERS,
  start: 'onApplicationBootstrap',
  stop: 'onApplicationShutdown',
});

@Module({ providers: [Database, SchedulerService, scheduler] })
export class MovedHookModule {}

const PUBSUB_HANDLER = 'pubsub:handler';

/** Stands for a package that calls decorated methods, and does not wait for them. */
@Injectable()
class PubSubClient {
  private timer?: NodeJS.Timeout;

  constructor(private readonly discovery: DiscoveryService) {}

  onModuleInit() {
    const subscribers = this.discovery
      .getProviders()
      .map(({ instance }) => instance as Partial<Orders> | undefined)
      .filter((each) => each?.handle && Reflect.hasMetadata(PUBSUB_HANDLER, each.handle));
    const deliver = () => subscribers.forEach((each) => void each?.handle?.('message'));
    this.timer = setInterval(deliver, 60_000);
    deliver();
  }

  unsubscribeAll() {
    clearInterval(this.timer);
  }
}

@Injectable()
class Orders {
  constructor(private readonly database: Database) {}

  @SetMetadata(PUBSUB_HANDLER, true)
  async handle(message: string) {
    await this.database.write(message);
  }
}

const pubSub = provideEntrance(PubSubClient, {
  handlers: PUBSUB_HANDLER,
  open: 'onModuleInit',
  close: (client) => client.unsubscribeAll(),
});

@Module({ imports: [DiscoveryModule], providers: [Database, Orders, PubSubClient, pubSub] })
export class EntranceModule {}

/** Stands for a client that takes a callback. */
class Stream {
  private timer?: NodeJS.Timeout;

  subscribe(callback: (record: string) => void) {
    this.timer = setInterval(callback, 60_000, 'record');
    callback('record');
  }

  unsubscribe() {
    clearInterval(this.timer);
  }
}

@Phase(Phases.WORKERS)
@Injectable()
class StreamConsumer {
  constructor(
    private readonly stream: Stream,
    private readonly database: Database,
    private readonly lifetime: ApplicationLifetime,
  ) {}

  start() {
    this.stream.subscribe((record) => this.lifetime.track(this.database.write(record), 'record'));
  }

  stop() {
    this.stream.unsubscribe();
  }
}

@Module({ providers: [Database, Stream, StreamConsumer] })
export class CallbackModule {}
