// One module for a web replica and a worker replica. SKIP_PHASES tells them apart.
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Injectable, Module, Sse } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationLifetime,
  Background,
  type LifecycleContext,
  OrderedLifecycleModule,
} from 'nestjs-ordered-lifecycle';
import { interval, map, take } from 'rxjs';
import { Database } from './recipes/database.js';
import { serve } from './recipes/serve.js';

@Injectable()
class Cleaner {
  constructor(private readonly database: Database) {}

  @Background()
  async clean({ signal }: LifecycleContext) {
    while (!signal.aborted) {
      await this.database.write('clean-up');
      await sleep(60_000, undefined, { signal });
    }
  }
}

@Controller()
class Routes {
  private readonly news = new EventEmitter();

  constructor(private readonly lifetime: ApplicationLifetime) {}

  @Get('news')
  async poll() {
    console.log('polling');
    return once(this.news, 'item', { signal: this.lifetime.stopping }).catch(() => []);
  }

  @Sse('export')
  progress() {
    return interval(100).pipe(
      take(5),
      map((step) => ({ data: { step } })),
    );
  }
}

const lifecycle = OrderedLifecycleModule.forRoot({
  skipPhases: process.env.SKIP_PHASES,
  isLongLived: ({ url }) => (url?.startsWith('/export') ? false : undefined),
});

@Module({ imports: [lifecycle], controllers: [Routes], providers: [Database, Cleaner] })
class AppModule {}

const app = await NestFactory.create(AppModule);

const metrics = createServer((_, response) => response.end('up 1\n'));
app.get(ApplicationLifetime).addServer(metrics);
metrics.listen(Number(process.env.METRICS_PORT ?? 0), '127.0.0.1');

await serve(app);
