// A user's app. scripts/package-matrix.mjs compiles it against the installed package.
import 'reflect-metadata';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  CollectionOrder,
  defineCollection,
  DependsOn,
  OrderedCollection,
  OrderedLifecycleModule,
  Phase,
  Phases,
} from 'nestjs-ordered-lifecycle';

const STORES = defineCollection<{ name: string }>('stores');
const calls: string[] = [];

@Phase(Phases.INFRASTRUCTURE)
@CollectionOrder(STORES, 2)
@Injectable()
class Database {
  name = 'database';
  start = () => calls.push('start database');
  stop = () => calls.push('stop database');
}

@CollectionOrder(STORES, 1)
@DependsOn(Database)
@Injectable()
class Cache {
  name = 'cache';
}

@Phase(Phases.WORKERS)
@Injectable()
class Worker {
  constructor(@OrderedCollection(STORES) private readonly stores: readonly { name: string }[]) {}
  start = () => calls.push(`start worker with ${this.stores.map(({ name }) => name).join(', ')}`);
  stop = () => calls.push('stop worker');
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [Worker, Database, Cache] })
class AppModule {}

export const EXPECTED =
  'start database; start worker with cache, database; stop worker; stop database';

export async function bootAndClose() {
  await (
    await NestFactory.createApplicationContext(AppModule, { logger: ['error', 'warn'] })
  ).close();
  return calls.join('; ');
}
