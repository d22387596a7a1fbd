import { setTimeout } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { run, type Runner } from 'graphile-worker';
import { OrderedLifecycleModule, Phase, Phases, runApplication } from 'nestjs-ordered-lifecycle';

@Injectable()
class Reports {
  async write() {
    console.log('Writing a report');
    await setTimeout(1000);
    console.log('Wrote a report');
  }
}

@Phase(Phases.WORKERS)
@Injectable()
class JobRunner {
  private runner?: Runner;

  constructor(private readonly reports: Reports) {}

  async start() {
    this.runner = await run({
      connectionString: process.env.DATABASE_URL,
      concurrency: 3,
      noHandleSignals: true, // The app's shutdown calls stop().
      // Without these, stop() does not wait until the result of a job is in the database.
      preset: { worker: { completeJobBatchDelay: 0, failJobBatchDelay: 0 } },
      taskList: { report: () => this.reports.write() },
    });
  }

  async stop() {
    await this.runner?.stop(); // Takes no new job, and waits for the running ones.
  }
}

@Module({
  // Longer than your longest job. The default is 10 s.
  imports: [OrderedLifecycleModule.forRoot({ timeoutsForShutdownPhases: { WORKERS: '60s' } })],
  providers: [JobRunner, Reports],
})
class AppModule {}

runApplication(() => NestFactory.createApplicationContext(AppModule));
