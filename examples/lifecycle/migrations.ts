// migrations.ts
import { Injectable } from '@nestjs/common';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';
import { DataSource } from 'typeorm';

// Without pausable: false, resume() would run the migrations again.
@Phase(Phases.INFRASTRUCTURE, { pausable: false })
@Injectable()
export class Migrations {
  constructor(private readonly dataSource: DataSource) {}

  async start() {
    await this.dataSource.runMigrations();
  }
}
