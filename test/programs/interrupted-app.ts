// An app that hangs at the place that its first argument names, and prints each hook and call.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Transport } from '@nestjs/microservices';
import { type LifecycleContext, OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';

const [place, kind = 'http'] = process.argv.slice(2);
const hang = () => new Promise(() => console.log('hanging'));

@Phase(-1000)
@Injectable()
class Database {
  stop() {
    console.log('database stopped');
  }
}

@Phase(1000)
@Injectable()
class Worker {
  async start({ signal }: LifecycleContext) {
    if (place !== 'start') return;
    console.log('hanging');
    await once(signal, 'abort');
    signal.throwIfAborted();
  }

  async stop({ processSignal }: LifecycleContext) {
    console.log(`worker stopped by ${processSignal}`);
    if (place !== 'stop') return;
    void sleep(1200).then(() => console.log('a second later'));
    await hang();
  }
}

@Injectable()
class Client {
  async onModuleDestroy() {
    if (place === 'hook') await hang();
  }

  async onApplicationShutdown() {
    await sleep(50);
    console.log('flushed');
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ timeoutPerShutdownPhase: Infinity })],
  providers: [Database, Worker, Client],
})
class AppModule {}

const options = { host: '127.0.0.1', port: Number(process.env.PORT) };
const app: any =
  kind === 'microservice'
    ? await NestFactory.createMicroservice(AppModule, { transport: Transport.TCP, options })
    : await NestFactory.create(AppModule);
if (kind === 'own handler') process.on('SIGTERM', app.close.bind(app, undefined));
else if (kind === 'own Ctrl-C handler') process.on('SIGINT', app.close.bind(app, undefined));
else app.enableShutdownHooks();
await app.listen(0, '127.0.0.1');
console.log('listening');
