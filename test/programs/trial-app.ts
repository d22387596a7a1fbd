// The app of the differential trial, on plain Nest or with the library. It prints what becomes of each
// message. SIGUSR2 moves it to the next step of its moment, and SIGWINCH lets waiting handlers go on.
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Global, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  LifecycleProcessor,
  OrderedLifecycleModule,
  Phase,
  Phases,
  runApplication,
} from 'nestjs-ordered-lifecycle';
import { handlerOf, type Message, VARIANTS } from '../harness/trial/cases.js';
import { CONSUMERS, Work } from '../harness/trial/consumers.js';

const [variantName, moment, setup, port, name] = process.argv.slice(2);
const variant = VARIANTS[variantName];
const isPlain = setup === 'plain';
const print = (line: string) => writeSync(1, `${line}\n`);
const released = once(process, 'SIGWINCH');
const nextStep = () => once(process, 'SIGUSR2');

@Phase(moment === 'joining' ? Phases.DEFAULT : Phases.INFRASTRUCTURE)
@Injectable()
class Database {
  isOpen = false;

  async start() {
    if (moment.endsWith('boot')) {
      const connecting = setInterval(() => {}, 1000);
      const step = Promise.race([nextStep(), released]);
      print('starting');
      await step.finally(() => clearInterval(connecting));
    }
    if (moment === 'failed-boot') throw new Error('no database');
    this.isOpen = true;
  }

  stop() {
    this.isOpen = false;
  }

  // The best that plain Nest offers: the first and the last hook of a global module.
  async onModuleInit() {
    if (isPlain) await this.start();
  }

  onApplicationShutdown() {
    this.stop();
  }
}

/** Gives a transport that is still connecting the time to deliver during the shutdown. */
@Injectable()
class SlowHook {
  async beforeApplicationShutdown() {
    if (moment === 'joining') await sleep(variant.family === 'kafka' ? 4500 : 1500);
  }
}

@Injectable()
class Steps implements Work {
  private readonly thrown = new Set<number>();

  constructor(private readonly database: Database) {}

  async handle(message: Message, acknowledge?: () => unknown) {
    const { id, waits } = message;
    if (id < 0) return Promise.resolve(acknowledge?.()).then(() => id);
    const kind = handlerOf(message, variant);
    const acknowledgeAndThrow = async (error: unknown) => {
      if (variant.family !== 'kafka') await acknowledge?.();
      throw error;
    };
    await this.needDatabase(id).catch(acknowledgeAndThrow);
    print(`begun ${id}`);
    if (waits) await released;
    await sleep(kind === 'slow' ? 300 : kind === 'observable' ? 60 : 5);
    await this.needDatabase(id).catch(acknowledgeAndThrow);
    // Only once, or a broker that delivers it again would never get past it.
    const throws = kind === 'throwing' && !waits && !this.thrown.has(id);
    this.thrown.add(id);
    print(`${throws ? 'threw' : 'done'} ${id}`);
    if (throws) return acknowledgeAndThrow(new Error('thrown on purpose'));
    await acknowledge?.();
    return id;
  }

  async hear(message: Message, useJob?: () => unknown) {
    if (message.id < 0 || handlerOf(message, variant) !== 'listener') return;
    try {
      await sleep(100);
      await this.needDatabase(message.id);
      await useJob?.();
      print(`heard ${message.id}`);
    } catch (error) {
      print(`A listener has failed: ${String(error)}`);
    }
  }

  private async needDatabase(id: number) {
    if (this.database.isOpen) return;
    print(`stranded ${id}`);
    await sleep(100);
    throw new Error('the database is down');
  }
}

@Global()
@Module({ providers: [Database, { provide: Work, useClass: Steps }], exports: [Work] })
class DataModule {}

/** A message that reaches the deserializer has left the broker. */
function watchTransport(microservice: any) {
  const server = microservice.serverInstance ?? microservice.server;
  const { deserializer } = server;
  if (!deserializer) return server;
  const deserialize = deserializer.deserialize.bind(deserializer);
  deserializer.deserialize = async (...args: unknown[]) => {
    const packet = await deserialize(...args);
    print(`taken ${packet.data?.id}`);
    return packet;
  };
  return server;
}

const place = { variant, port: Number(port), name };
const { microservice, imports = [], ...parts } = await CONSUMERS[variant.family](place);

@Module({
  ...parts,
  imports: [DataModule, ...(isPlain ? [] : [OrderedLifecycleModule.forRoot()]), ...imports],
  providers: [SlowHook, ...(parts.providers ?? [])],
})
class AppModule {}

async function bootstrap() {
  print('loaded');
  if (!microservice) print('joining');
  const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
  if (isPlain) app.enableShutdownHooks(['SIGTERM']);
  if (microservice) {
    const server = watchTransport(app.connectMicroservice(microservice));
    if (moment === 'joining') await app.init().then(() => print('joining'));
    await app.startAllMicroservices();
    const stopWatching = server.consumer?.on?.(server.consumer.events.FETCH, () => {
      print('fetched');
      stopWatching();
    });
  }
  await app.listen(0, '127.0.0.1');

  const database = app.get(Database);
  const processor = isPlain ? undefined : app.get(LifecycleProcessor);
  void nextStep().then(async () => {
    await (processor ? processor.pause() : database.stop());
    const resumed = nextStep();
    print('paused');
    await resumed;
    await (processor ? processor.resume() : database.start());
    print('resumed');
  });
  print('ready');
}

if (isPlain) await bootstrap();
else runApplication(bootstrap);
