import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as Sentry from '@sentry/node';
import { OrderedLifecycleModule, Phase, Phases, runApplication } from 'nestjs-ordered-lifecycle';

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Lease {
  async start() {
    await fetch(`${process.env.LEASE_URL}`, { method: 'PUT' });
  }

  async stop() {
    await fetch(`${process.env.LEASE_URL}`, { method: 'DELETE' });
  }
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [Lease] })
class AppModule {}

runApplication(
  async () => {
    const app = await NestFactory.create(AppModule);
    await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
    console.log(`Listening on ${await app.getUrl()}`);
  },
  {
    onError: (error, { source }) => Sentry.captureException(error, { tags: { source } }),
    beforeExit: () => Sentry.flush(5000), // Sentry sends its events in the background.
  },
);
