import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { Database } from './database.js';
import { serve } from './serve.js';

/** Connects and disconnects in Nest's hooks, as a Prisma service usually does. */
@Injectable()
class PrismaService {
  readonly client = new Database();

  onModuleInit() {
    return this.client.start();
  }

  onModuleDestroy() {
    this.client.stop();
  }
}

@Phase(Phases.WORKERS)
@Injectable()
class Batcher {
  constructor(private readonly prisma: PrismaService) {}

  async stop() {
    await this.prisma.client.write('last batch');
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ stopOn: 'onModuleDestroy' })],
  providers: [Batcher, PrismaService],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
