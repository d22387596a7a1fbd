import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { DataSource } from 'typeorm';
import { serve } from './serve.js';

@Phase(Phases.INFRASTRUCTURE, { pausable: false })
@Injectable()
class Migrations {
  constructor(private readonly dataSource: DataSource) {}

  async start() {
    await this.dataSource.runMigrations();
  }

  async stop() {
    console.log(
      `At the last stop: ${JSON.stringify(await this.dataSource.query('SELECT 1 AS up'))}`,
    );
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot(), TypeOrmModule.forRoot({ type: 'sqljs' })],
  providers: [Migrations],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
