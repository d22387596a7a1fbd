// An app on a Nest in which the methods that its arguments name have other names, as a new version might do.
import { Injectable, Module } from '@nestjs/common';
import { NestApplicationContext, NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';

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

const prototype: any = NestApplicationContext.prototype;
const originals = process.argv.slice(2).map((name) => [name, prototype[name]]);
originals.forEach(([name]) => delete prototype[name]);
// Nest itself, which asks an app, still finds them.
Object.setPrototypeOf(
  prototype,
  new Proxy(Object.getPrototypeOf(prototype), {
    get: (base, key, receiver) =>
      (receiver !== prototype && originals.find(([name]) => name === key)?.[1]) ||
      Reflect.get(base, key, receiver),
  }),
);

const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
await app.listen(0, '127.0.0.1');
await app.close();
