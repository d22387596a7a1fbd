import { PGlite } from '@electric-sql/pglite';
import { Injectable } from '@nestjs/common';
import { Phase, Phases, type SmartLifecycle } from 'nestjs-ordered-lifecycle';

/** An embedded PostgreSQL. It lives in memory unless DATA_DIR names a directory. */
@Phase(Phases.INFRASTRUCTURE)
@Injectable()
export class Database implements SmartLifecycle {
  private connection?: PGlite;

  get sql(): PGlite {
    if (!this.connection) throw new Error('The database is not running.');
    return this.connection;
  }

  async start(): Promise<void> {
    this.connection = await PGlite.create(process.env.DATA_DIR || undefined);
  }

  async stop(): Promise<void> {
    await this.sql.close();
    this.connection = undefined;
  }
}
