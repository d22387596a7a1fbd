// Loaded with --import in front of the plain app of a trial. It turns on Nest 12's own drain of a
// transport, and closes the database in the hook that DATABASE_CLOSES_IN names.
import 'reflect-metadata';
import { NestApplication } from '@nestjs/core';
import type { MicroserviceOptions } from '@nestjs/microservices';
import { intercept } from '../lib/common/intercept.js';
import { Database } from '../test/harness/entrance-modules.js';

const hook = process.env.DATABASE_CLOSES_IN as string;

intercept(NestApplication.prototype, 'connectMicroservice', (connect, [given, ...rest], app) => {
  const database = app.get<Database, { stop(): void }>(Database);
  Object.assign(database, { [hook]: () => database.stop() });
  const { transport, options } = given as MicroserviceOptions & { transport: unknown };
  return connect({ transport, options: { ...options, gracefulShutdown: true } }, ...rest);
});
