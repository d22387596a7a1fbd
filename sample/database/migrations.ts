import { Injectable } from '@nestjs/common';
import { Phase, Phases, type SmartLifecycle } from 'nestjs-ordered-lifecycle';
import { Database } from './database.js';

/** In the same phase as the database. Injecting that is what makes this wait for it. */
@Phase(Phases.INFRASTRUCTURE, { pausable: false })
@Injectable()
export class Migrations implements SmartLifecycle {
  constructor(private readonly database: Database) {}

  async start(): Promise<void> {
    await this.database.sql.exec(`
      CREATE TABLE IF NOT EXISTS products (sku text PRIMARY KEY, cents int NOT NULL, stock int NOT NULL);
      CREATE TABLE IF NOT EXISTS orders (id uuid PRIMARY KEY, sku text, quantity int, cents int);
      CREATE TABLE IF NOT EXISTS outbox (id serial PRIMARY KEY, message text NOT NULL);
      INSERT INTO products VALUES ('coffee', 1200, 1000000), ('teapot', 4500, 3) ON CONFLICT DO NOTHING;
    `);
  }
}
