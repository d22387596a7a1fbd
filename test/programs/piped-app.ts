// Nest logs to standard output, and this app reports on standard error.
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';

function component(phase: number) {
  @Phase(phase)
  class Component {
    stop = () => sleep(20).then(() => console.error(`stop ${phase}`));
  }
  return Component;
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [1, -1].map(component) })
class AppModule {
  onApplicationShutdown = () => sleep(20).then(() => console.error('last hook'));
}

await (await NestFactory.create(AppModule)).enableShutdownHooks().listen(0, '127.0.0.1');
console.log('ready');
