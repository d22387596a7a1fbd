// An HTTP app that closes during a request. scripts/package-matrix.mjs runs it on each runtime.
import 'reflect-metadata';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';

const calls: string[] = [];
let onRequest = () => {};

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Database {
  stop = () => calls.push('stop database');
}

@Controller()
class Routes {
  @Get()
  async slow() {
    onRequest();
    await new Promise((resolve) => setTimeout(resolve, 300));
    calls.push('answer');
    return 'whole';
  }

  @Get('quick')
  quick() {}
}

@Module({
  imports: [OrderedLifecycleModule.forRoot()],
  controllers: [Routes],
  providers: [Database],
})
class AppModule {}

async function drain() {
  // On a busy machine, Nest 10 warns that a module is slow to serialize.
  const note = (message: string) => void (/ms to serialize/.test(message) || calls.push(message));
  const app = await NestFactory.create(AppModule, {
    logger: { log() {}, warn: note, error: note },
  });
  // Deno refuses some of the signals in Nest's default list.
  app.enableShutdownHooks(['SIGTERM', 'SIGINT']);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const requested = new Promise<void>((resolve) => (onRequest = resolve));
  const answer = fetch(url).then((response) => response.text());
  await requested;
  // Leaves a kept-alive connection that is idle.
  await (await fetch(`${url}/quick`)).text();
  await app.close();
  return [...calls, await answer].join('; ');
}

process.exitCode = 1;
void drain().then((result) => {
  if (result === 'answer; stop database; whole') process.exitCode = 0;
  else console.error(`Unexpected result: ${result}`);
});
