import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Logger } from '@nestjs/common';
import { Background, DependsOn, type LifecycleContext } from 'nestjs-ordered-lifecycle';
import { Database } from '../database/database.js';
import { Migrations } from '../database/migrations.js';

const POLL_INTERVAL = 100;
const DELIVERY_TIME = 500;

/** Sends queued messages one by one. It needs the tables, but nothing from `Migrations` itself. */
@DependsOn(Migrations)
@Injectable()
export class OutboxWorker {
  private readonly logger = new Logger(OutboxWorker.name);

  constructor(private readonly database: Database) {}

  @Background()
  async relay({ signal }: LifecycleContext): Promise<void> {
    while (!signal.aborted) {
      if (!(await this.sendNext())) await sleep(POLL_INTERVAL, undefined, { signal });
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
