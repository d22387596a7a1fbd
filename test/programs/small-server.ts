// Takes the module's options as JSON, and prints each hook and call.
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  type LifecycleContext,
  LifecycleProcessor,
  OrderedLifecycleModule,
  Phase,
} from 'nestjs-ordered-lifecycle';

const { COMPONENTS = '0', NO_SHUTDOWN_HOOKS, PRETEND } = process.env;
for (const [key, value] of Object.entries(JSON.parse(PRETEND ?? '{}'))) {
  Object.defineProperty(process, key, { value });
}

@Phase(1)
@Injectable()
class Worker {
  onModuleInit() {
    console.log('initialised');
  }

  start() {
    console.log('started');
  }

  stop({ processSignal }: LifecycleContext) {
    console.log(`stopped by ${processSignal}`);
  }
}

@Controller()
class Routes {
  @Get()
  get() {
    return 'served';
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot(JSON.parse(process.argv[2] ?? '{}'))],
  controllers: [Routes],
  providers: [Worker],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { bufferLogs: true });
for (let index = 0; index < Number(COMPONENTS); index++) {
  app.get(LifecycleProcessor).register({ name: `component number ${index}`, start() {} });
}
if (!NO_SHUTDOWN_HOOKS) app.enableShutdownHooks();
await app.listen(0, '127.0.0.1');
console.log(`Listening on ${await app.getUrl()}`);
