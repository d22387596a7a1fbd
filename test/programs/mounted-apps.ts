// Two apps under runApplication(). The second is mounted in the first, which listens.
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase, runApplication } from 'nestjs-ordered-lifecycle';

function defineApp(name: string) {
  @Phase(1000)
  @Injectable()
  class Db {
    stop() {
      console.log(`> stop ${name}`);
    }
  }

  @Controller(name)
  class Routes {
    @Get()
    async report() {
      console.log('> entered');
      await sleep(2000);
      console.log('> answer');
      return 'answered';
    }
  }

  const options = { preStopDelay: process.env.DELAY, shutdownTimeout: process.env.DEADLINE };
  @Module({
    imports: [OrderedLifecycleModule.forRoot(options)],
    providers: [Db],
    controllers: [Routes],
  })
  class AppModule {}
  return AppModule;
}

runApplication(async () => {
  const shop = await NestFactory.create(defineApp('shop'));
  const admin = await NestFactory.create(defineApp('admin'));
  if (process.env.DELAY) await admin.listen(0, '127.0.0.1');
  else await admin.init();
  shop.use(admin.getHttpAdapter().getInstance());
  await shop.listen(0, '127.0.0.1');
  const url = await shop.getUrl();
  setImmediate(() => console.log(`Listening on ${url} `));
});
