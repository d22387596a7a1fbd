import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { Database } from './database.js';
import { serve } from './serve.js';

@Phase(Phases.WORKERS)
@Injectable()
class Reports {
  constructor(
    private readonly database: Database,
    private readonly scheduler: SchedulerRegistry,
  ) {}

  @Cron('* * * * * *', { name: 'report', disabled: true, waitForCompletion: true })
  async report() {
    await this.database.write('report');
  }

  start() {
    this.scheduler.getCronJob('report').start();
  }

  async stop() {
    await this.scheduler.getCronJob('report').stop(); // Waits for a run in progress.
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot(), ScheduleModule.forRoot()],
  providers: [Reports, Database],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
