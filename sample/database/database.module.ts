import { Module } from '@nestjs/common';
import { Database } from './database.js';
import { Migrations } from './migrations.js';

@Module({ providers: [Database, Migrations], exports: [Database] })
export class DatabaseModule {}
