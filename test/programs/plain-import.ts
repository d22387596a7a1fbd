// An app with nothing but forRoot(), or without even that. Its arguments name its traits.
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Injectable, Module, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';

const has = (trait: string) => process.argv.includes(trait);
const note = (line: string) => console.log(`> ${line}`);

@Phase(-1)
@Injectable()
class Db {
  stop({ processSignal }: { processSignal?: string }) {
    note(`stop Db ${processSignal}`);
  }
}

@Controller()
class Routes {
  @Get('slow')
  slow() {
    note('entered');
    return sleep(300, 'answered');
  }

  @Get('busy')
  busy() {
    note('entered');
    for (const end = Date.now() + 150; Date.now() < end;);
    return 'answered';
  }

  @Get('ticks')
  ticks(@Res() response: any) {
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    const timer = setInterval(() => response.write('data: tick\n\n'), 200);
    response.on('close', () => clearInterval(timer));
  }

  @Get('feed')
  feed(@Res() { raw }: any) {
    raw.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
  }
}

@Module({
  imports: has('plain')
    ? []
    : [OrderedLifecycleModule.forRoot({ isLongLived: ({ url }) => url === '/feed' || undefined })],
  providers: [Db],
  controllers: [Routes],
})
class AppModule {
  onModuleDestroy() {
    note('destroy');
    return has('hook hangs') && sleep(60_000);
  }
}

if (has('pid 1')) Object.defineProperty(process, 'pid', { value: 1 });
if (has('signal-exit')) {
  const signalExit = createRequire(import.meta.url)('signal-exit');
  (signalExit.onExit ?? signalExit)(() => note('signal-exit'));
}

if (has('worker') || has('two apps')) await NestFactory.createApplicationContext(AppModule);
if (has('worker')) {
  setInterval(() => {}, 1000);
  console.log('Listening on nothing:0 ');
} else {
  const fastify = has('fastify') && (await import('@nestjs/platform-fastify')).FastifyAdapter;
  const app = await (fastify
    ? NestFactory.create(AppModule, new fastify({ http2: has('http2') } as never))
    : NestFactory.create(AppModule));
  await app.listen(0, '127.0.0.1');
  const ownShutdown = async () => {
    note(`listeners ${process.listenerCount('SIGTERM')}`);
    await app.close().then(() => sleep(50));
    note('flushed');
  };
  if (has('own listener')) process.on('SIGTERM', () => void ownShutdown());
  if (has('own first listener')) process.prependOnceListener('SIGTERM', () => void ownShutdown());
  const exitIfLast = () =>
    process.listenerCount('SIGTERM') + process.listeners('SIGTERM').length === 0 && process.exit(7);
  if (has('exits if last')) process.once('SIGTERM', () => void sleep(50).then(exitIfLast));
  const ignoreFirst = () =>
    void sleep(50)
      .then(() => (process.off('SIGTERM', ignoreFirst), sleep(1)))
      .then(() => note('ignored'));
  if (has('ignores first')) process.on('SIGTERM', ignoreFirst);
  if (has('closed')) await app.close().then(() => setInterval(() => {}, 1000));
  console.log(`Listening on 127.0.0.1:${app.getHttpServer().address()?.port ?? 0} `);
}
