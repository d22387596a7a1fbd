// An app with the mistake,  that its argument names. It prints when it serves.
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';

const habit = process.argv[2];

@Phase()
@Injectable()
class Worker {
  start() {
    return habit === 'hangs' ? sleep(60_000) : undefined;
  }
  stop() {
    if (habit === 'fails to stop') throw new Error('the last error');
  }
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [Worker] })
class AppModule {}

const app = await NestFactory.create(AppModule, {
  bufferLogs: true,
  autoFlushLogs: habit !== 'fails to stop',
});
if (process.env.SLOW_LOGGER) {
  const write = (line: unknown) => void setTimeout(console.log, 5, 'written late:', line);
  app.useLogger({ log: write, warn: write, error: write });
}
if (habit === 'fails to stop') app.enableShutdownHooks();
await app.listen(0, '127.0.0.1');
console.log('served');
