import type { RequestListener } from 'node:http';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import serverless from 'serverless-http';
import { Database } from './database.js';

@Phase(Phases.WORKERS)
class Poller {
  start() {
    console.log('polling');
  }
}

@Controller()
class Routes {
  constructor(private readonly database: Database) {}

  @Get()
  async visit() {
    await this.database.write('visit');
    return 'hello';
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ skipPhases: [Phases.WORKERS] })],
  controllers: [Routes],
  providers: [Database, Poller],
})
class AppModule {}

const app = await NestFactory.create(AppModule);
await app.enableShutdownHooks().init();
export const handler = serverless(app.getHttpAdapter().getInstance() as RequestListener);

// Stands for the platform: one call, and later a SIGTERM.
const event = { httpMethod: 'GET', path: '/', headers: {}, requestContext: { identity: {} } };
console.log(`Answer: ${((await handler(event, {})) as { body: string }).body}`);
process.stdin.resume();
