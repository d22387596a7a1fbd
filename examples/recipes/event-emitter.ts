import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { Database } from './database.js';
import { serve } from './serve.js';

@Phase(Phases.WORKERS)
@Injectable()
class Importer {
  constructor(private readonly events: EventEmitter2) {}

  async start() {
    await this.events.emitAsync('importer.started');
  }
}

@Injectable()
class Audit {
  constructor(private readonly database: Database) {}

  @OnEvent('importer.started')
  async record() {
    await this.database.write('audit entry');
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot(), EventEmitterModule.forRoot()],
  providers: [Importer, Audit, Database],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
