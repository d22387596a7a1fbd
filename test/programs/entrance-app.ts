// One way in, in front of a database that takes time to start. Prints what becomes of each piece of work.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Global, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import {
  Database,
  defineEntrance,
  HAS_SOCKETS,
  serverOptions,
} from '../harness/entrance-modules.js';

const [entrance, setup, portText, name] = process.argv.slice(2);
const port = Number(portText);
const print = (line: string) => writeSync(1, `${line}\n`);

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class SlowDatabase {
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
@Module({ providers: [{ provide: Database, useClass: SlowDatabase }], exports: [Database] })
class DatabaseModule {}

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

const place = { entrance, port, name };
const { imports = [], ...parts } = await defineEntrance(place, { isPlain: setup === 'plain' });
const isTransport = parts.controllers !== undefined;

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
  const app = await NestFactory.createMicroservice(AppModule, { ...serverOptions(place), logger });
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
    printTaken(app.connectMicroservice(serverOptions(place)));
    await app.startAllMicroservices();
    print('open');
  }
  await app.listen(HAS_SOCKETS.includes(entrance) ? port : 0, '127.0.0.1');
  if (!isTransport) print('open');
}
print('ready');
