import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, runApplication } from 'nestjs-ordered-lifecycle';

@Controller()
class Routes {
  @Get()
  get() {
    return sleep(50, process.pid);
  }
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], controllers: [Routes] })
class AppModule {}

runApplication(async () =>
  (await NestFactory.create(AppModule)).listen(process.env.PORT!, '127.0.0.1'),
);
