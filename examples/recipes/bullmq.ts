import { BullModule, InjectQueue, Processor, WorkerHost } from '@nestjs/bullmq';
import { Logger, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { Job, Queue } from 'bullmq';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { Database } from './database.js';
import { serve } from './serve.js';

@Phase(Phases.WORKERS, { pausable: false }) // run() can be called only once.
@Processor('orders', { autorun: false })
class OrderWorker extends WorkerHost {
  constructor(
    private readonly database: Database,
    @InjectQueue('receipts') private readonly receipts: Queue,
  ) {
    super();
  }

  start() {
    // Not awaited: run() resolves only when the worker closes.
    this.worker.run().catch((error) => Logger.error(error));
  }

  async stop() {
    await this.worker.pause(true); // Takes no further job. The shutdown waits for the active ones.
  }

  async process(job: Job) {
    await this.database.write(job.name);
    await this.receipts.add(`receipt for ${job.name}`, {});
  }
}

@Module({
  imports: [
    OrderedLifecycleModule.forRoot(),
    BullModule.forRoot({ connection: { host: '127.0.0.1', port: Number(process.env.REDIS_PORT) } }),
    BullModule.registerQueue({ name: 'orders' }, { name: 'receipts' }),
  ],
  providers: [OrderWorker, Database],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
