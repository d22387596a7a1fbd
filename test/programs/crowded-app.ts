// An app under runApplication(), beside other shutdown code. Its arguments name its traits.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Background,
  LifecycleProcessor,
  OrderedLifecycleModule,
  Phase,
  runApplication,
} from 'nestjs-ordered-lifecycle';

const has = (trait: string) => process.argv.includes(trait);
const note = (line: string) => writeSync(1, `> ${line}\n`);
const failIf = (trait: string) => {
  if (has(trait)) throw new Error(trait);
};

@Phase(-1)
@Injectable()
class Db {
  private alive?: NodeJS.Timeout;

  start() {
    failIf('start fails');
    if (!has('command')) this.alive = setInterval(() => {}, 1000);
  }

  @Background({ restart: false })
  async loop() {
    failIf('loop fails');
  }

  async stop() {
    await sleep(50);
    clearInterval(this.alive);
    note('stop');
    failIf('stop fails');
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ shutdownTimeout: process.env.DEADLINE })],
  providers: [Db],
})
class AppModule {
  onApplicationShutdown() {
    note('last hook');
    if (has('sets exitCode')) process.exitCode = 3;
    if (has('late crash')) setTimeout(() => failIf('late crash'), 100);
    const loop = () => (process.nextTick(loop), failIf('crash loop'));
    if (has('crash loop')) process.nextTick(loop);
    failIf('hook fails');
  }
}

@Phase()
@Injectable()
class Heavy {
  static fails = false;
  readonly data = new Array<number>(50_000).fill(0);

  stop() {
    if (Heavy.fails) throw new Error('an old failure');
  }
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [Heavy] })
class ShortLivedModule {}

const heapMegabytes = () => (global.gc?.(), process.memoryUsage().heapUsed / 2 ** 20);

async function leaveGarbage(processor: LifecycleProcessor) {
  const before = heapMegabytes();
  for (let count = 0; count < 100; count++) {
    Heavy.fails = count === 0;
    await (await NestFactory.createApplicationContext(ShortLivedModule, { logger: false })).close();
  }
  for (let count = 0; count < 20; count++) {
    await processor.checkpoint(() => new Array(250_000).fill(0));
  }
  await sleep(1);
  note(`kept ${Math.round(heapMegabytes() - before)}`);
}

function flushAndExit() {
  process.exit(0);
}

if (has('otel')) {
  process.on(
    'SIGTERM',
    () =>
      void sleep(10).then(function flushed() {
        flushAndExit();
      }),
  );
}
if (has('job')) process.once('SIGTERM', () => void sleep(1800).then(() => note('job done')));
if (has('raises again')) {
  process.once(
    'SIGTERM',
    () => void sleep(1500).then(() => (note('job done'), process.kill(process.pid, 'SIGTERM'))),
  );
}
if (has('leak')) setInterval(() => {}, 1000);
if (has('sentry')) {
  process.on(
    'unhandledRejection',
    (error: Error) => void sleep(1500).then(() => note(`sent ${error.message}`)),
  );
}

const callbacks = {
  onError: (error: any, { source }: any) =>
    sleep(20).then(() => note(`${source}: ${error.message}`)),
  async beforeExit({ exitCode }: any) {
    note(`beforeExit ${exitCode}`);
    await sleep(has('flush hangs') ? 60_000 : 50);
    note('flushed');
    failIf('flush fails');
  },
};

function main(isReload = false) {
  runApplication(
    async () => {
      if (has('slow boot')) await (note('ready'), sleep(60_000));
      const app = await NestFactory.createApplicationContext(AppModule);
      if (has('garbage')) await leaveGarbage(app.get(LifecycleProcessor));
      if (has('closes')) await app.close();
      if (has('own listener')) {
        process.on('SIGTERM', () => void app.close().then(() => process.exit(0)));
      }
      failIf('command fails');
      setImmediate(() => {
        if (!has('reload') || isReload) return note('ready');
        void app.close();
        main(true);
      });
    },
    {
      ...(has('callbacks') && callbacks),
      probes: { port: process.env.PROBE_PORT, host: '127.0.0.1' },
    },
  );
}
main();
