// An app under the audit, or with an afterListen component. Its arguments switch its parts on.
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  type LifecycleContext,
  OrderedLifecycleModule,
  Phase,
  runApplication,
} from 'nestjs-ordered-lifecycle';

const has = (word: string) => process.argv.includes(word);

if (has('listeners')) process.on('SIGINT', function flushTraces() {});

@Injectable()
class Job {
  async run() {}

  hang() {
    return new Promise(() => {});
  }

  async fail() {
    throw new Error('nobody handles this');
  }

  async repeat(left: number, done: () => void) {
    await this.run();
    setImmediate(() => (left > 0 ? void this.repeat(left - 1, done) : done()));
  }

  onApplicationShutdown() {
    if (has('late')) setTimeout(() => [1, 2, 3].map(() => this.run()), 10);
  }
}

@Injectable({ scope: Scope.REQUEST })
class Session {
  async load() {}
}

@Phase(0, { afterListen: true })
class Registry {
  async start({ signal }: LifecycleContext) {
    console.log('> start Registry');
    if (has('failing')) throw new Error('no registry');
    if (has('slow')) await new Promise((resolve) => signal.addEventListener('abort', resolve));
  }

  stop() {
    console.log('> stop Registry');
  }
}

@Phase(-1)
class Db {
  stop() {
    console.log('> stop Db');
  }
}

/** It awaits what main.ts gives it, and knows no provider. */
@Injectable()
class Cleanup {
  onClose?: () => Promise<unknown>;

  onApplicationShutdown() {
    return this.onClose?.();
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ preStopDelay: has('delay') ? 1 : 0 })],
  providers: [Job, Session, Registry, Db, Cleanup],
})
class AppModule {}

async function measureHeap(app: Awaited<ReturnType<typeof NestFactory.create>>) {
  const heapAfter = async (rounds: number) => {
    await new Promise<void>((resolve) => void app.get(Job).repeat(rounds, resolve));
    for (let round = 0; round < rounds / 10; round++) await (await app.resolve(Session)).load();
    await nextTurn();
    global.gc!();
    return process.memoryUsage().heapUsed;
  };
  const before = await heapAfter(2000);
  console.log(`heap grew by ${(await heapAfter(20_000)) - before}`);
}

async function bootstrap() {
  const app = await NestFactory.create(AppModule);
  if (has('nest')) app.enableShutdownHooks();
  if (has('listeners')) process.once('SIGTERM', () => {});
  await app.listen(0, '127.0.0.1');
  if (has('two')) await (await NestFactory.create(AppModule)).listen(0, '127.0.0.1');
  if (has('hang')) void app.get(Job).hang();
  if (has('reject')) void app.get(Job).fail();
  if (has('loop')) {
    const closing = new AbortController();
    const loop = once(closing.signal, 'abort').then(() => app.get(Job).run());
    app.get(Cleanup).onClose = () => (closing.abort(), loop);
  }
  if (has('heap')) await measureHeap(app);
  if (has('close')) await app.close();
  console.log('> ready');
}

if (has('owned')) {
  runApplication(bootstrap, has('probes') ? { probes: { port: 0, host: '127.0.0.1' } } : {});
} else await bootstrap();
