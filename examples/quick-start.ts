import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Database {
  async start() {} // connect
  async stop() {} // disconnect, after the last request and the last job
}

@Phase(Phases.WORKERS)
@Injectable()
class Mailer {
  async start() {} // take jobs, once the database is up
  async stop() {} // finish the current job
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [Mailer, Database] })
class AppModule {}

const app = await NestFactory.create(AppModule);
app.enableShutdownHooks(); // Without this, no signal reaches the shutdown.
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
