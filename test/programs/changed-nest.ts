// An app on a Nest in which the methods that its arguments name have other names, as a new version might do.
import { Injectable, Module } from '@nestjs/common';
import { NestApplicationContext, NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';
import { hideMethods } from '../harness/hide-methods.js';

function component(phase: number) {
  @Phase(phase)
  @Injectable()
  class Component {
    start = () => console.log(`> start ${phase}`);
    stop = () => console.log(`> stop ${phase}`);
  }
  return Component;
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [1000, -1, 0].map(component) })
class AppModule {}

hideMethods(NestApplicationContext, process.argv.slice(2));

const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
await app.listen(0, '127.0.0.1');
await app.close();
