import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Logger } from '@nestjs/common';
import { DependsOn, Phase, Phases, type SmartLifecycle } from 'nestjs-ordered-lifecycle';
import { Database } from '../database/database.js';
import { Migrations } from '../database/migrations.js';

const POLL_INTERVAL = 100;
const DELIVERY_TIME = 500;

/** Sends queued messages one by one. It needs the tables, but nothing from `Migrations` itself. */
@Phase(Phases.WORKERS)
@DependsOn(Migrations)
@Injectable()
export class OutboxWorker implements SmartLifecycle {
  private readonly logger = new Logger(OutboxWorker.name);
  private isStopping = false;
  private loop?: Promise<void>;

  constructor(private readonly database: Database) {}

  start(): void {
    this.isStopping = false;
    this.loop = this.run();
  }

  /** Takes no new message, and finishes the current one while the database is still up. */
  async stop(): Promise<void> {
    this.isStopping = true;
    await this.loop;
  }

  private async run(): Promise<void> {
    while (!this.isStopping) {
      const sent = await this.sendNext().catch((error: unknown) => this.logger.error(error));
      if (!sent) await sleep(POLL_INTERVAL);
    }
  }

  private async sendNext(): Promise<boolean> {
    const { rows } = await this.database.sql.query<{ id: number; message: string }>(
      'SELECT * FROM outbox ORDER BY id LIMIT 1',
    );
    if (rows.length === 0) return false;

    const [{ id, message }] = rows;
    this.logger.log(`Sending the ${message}`);
    await sleep(DELIVERY_TIME); // Stands for a mail server.
    await this.database.sql.query('DELETE FROM outbox WHERE id = $1', [id]);
    this.logger.log(`Sent the ${message}`);
    return true;
  }
}
