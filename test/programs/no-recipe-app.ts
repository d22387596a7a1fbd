// An app that uses a real package as that package's manual says, and has read no recipe of ours.
// Its arguments are the scenario, and "plain" for plain Nest or "library" for runApplication().
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Injectable, Module, type ModuleMetadata, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  OrderedLifecycleModule,
  runApplication,
  type RunApplicationOptions,
} from 'nestjs-ordered-lifecycle';

const [scenario, setup] = process.argv.splice(2, 2);
const isPlain = setup === 'plain';
const connectionString = process.env.DATABASE_URL;
const options: RunApplicationOptions = {};

function moduleWith(metadata: ModuleMetadata) {
  @Module({ ...metadata, imports: isPlain ? [] : [OrderedLifecycleModule.forRoot()] })
  class AppModule {}
  return AppModule;
}

async function serve(metadata: ModuleMetadata) {
  const app = await NestFactory.create(moduleWith(metadata));
  await app.listen(0, '127.0.0.1');
  console.log(`Listening on ${await app.getUrl()}`);
}

const serveAfter = (onModuleInit: () => Promise<unknown>) =>
  serve({ providers: [{ provide: 'client', useValue: { onModuleInit } }] });
const takeLease = () => fetch(process.env.LEASE_URL!, { method: 'PUT' });

const SCENARIOS: Record<string, () => Promise<() => Promise<unknown>>> = {
  async 'failed boot'() {
    return () => serveAfter(takeLease);
  },

  async 'failed boot, with an onError that does not flush'() {
    const Sentry = await import('@sentry/node');
    options.onError = (error) => Sentry.captureException(error);
    return () => serveAfter(takeLease);
  },

  async 'failed query'() {
    const { Client } = await import('pg');
    return () =>
      serveAfter(async () => {
        const client = new Client({ connectionString });
        await client.connect();
        await client
          .query('CREATE TEMP TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (7), (7)')
          .finally(() => client.end());
      });
  },

  async 'graphile-worker'() {
    const { run } = await import('graphile-worker');
    async function report() {
      console.log('Writing a report');
      // After 5 s, graphile-worker swaps its listeners for the signals.
      await sleep(6000);
      console.log('Wrote a report');
    }
    // Otherwise it races with itself, also on plain Nest, and can leave a finished job locked.
    const preset = { worker: { completeJobBatchDelay: 0 } };
    return () =>
      serveAfter(() => run({ connectionString, concurrency: 3, preset, taskList: { report } }));
  },

  async opentelemetry() {
    const { NodeTracerProvider } = await import('@opentelemetry/sdk-trace-node');
    const tracing = new NodeTracerProvider();
    process.on('SIGTERM', () => {
      void tracing.shutdown().finally(function exitAfterFlush() {
        process.exit(0);
      });
    });

    @Controller('orders')
    class OrdersController {
      @Post()
      async place() {
        console.log('Placing an order');
        await sleep(60_000);
      }
    }
    return () => serve({ controllers: [OrdersController] });
  },

  async 'nest-commander'() {
    const { Command, CommandFactory, CommandRunner } = await import('nest-commander');

    @Command({ name: 'import' })
    @Injectable()
    class ImportCommand extends CommandRunner {
      async run() {
        throw new Error('a bad row');
      }
    }
    return () => CommandFactory.run(moduleWith({ providers: [ImportCommand] }));
  },
};

const bootstrap = await SCENARIOS[scenario]();
if (isPlain) void bootstrap();
else runApplication(bootstrap, options);
