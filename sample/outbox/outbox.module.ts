import { Module } from '@nestjs/common';
import { DatabaseModule } from '../database/database.module.js';
import { OutboxWorker } from './outbox.worker.js';
import { QueueConfirmation } from './queue-confirmation.handler.js';

@Module({ imports: [DatabaseModule], providers: [QueueConfirmation, OutboxWorker] })
export class OutboxModule {}
