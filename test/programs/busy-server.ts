// A service with a database and a job queue, in each of the set-ups that a shutdown trial compares.
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Injectable, Module, Post, Res, Sse } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { OrderedLifecycleModule, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { interval, Observable } from 'rxjs';

const [platform, setup] = process.argv.slice(2);

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Database {
  private isOpen = true;

  async query(milliseconds: number) {
    await sleep(milliseconds);
    if (!this.isOpen) throw new Error('The database is closed.');
  }

  stop() {
    this.isOpen = false;
  }

  onModuleDestroy() {
    if (setup === 'plain-destroy') this.stop();
  }

  onApplicationShutdown() {
    this.stop();
  }
}

@Phase(Phases.WORKERS)
@Injectable()
class Jobs {
  private readonly active = new Set<Promise<unknown>>();

  constructor(private readonly database: Database) {}

  add() {
    const job: Promise<unknown> = this.database
      .query(30)
      .then(
        () => console.log('stored'),
        () => {},
      )
      .finally(() => this.active.delete(job));
    this.active.add(job);
  }

  stop() {
    return Promise.all(this.active);
  }

  /** The last hook that is sure to come before the database's `onApplicationShutdown`. */
  async beforeApplicationShutdown() {
    if (setup !== 'library') await this.stop();
  }
}

@Controller()
class Routes {
  constructor(
    private readonly database: Database,
    private readonly jobs: Jobs,
  ) {}

  @Get('work')
  async work() {
    await this.database.query(20 + Math.random() * 100);
    this.jobs.add();
    return 'done';
  }

  /** As an LLM's answer travels. */
  @Post('chat')
  async chat(@Res() reply: any) {
    const response = reply.raw ?? reply;
    response.writeHead(200, { 'Content-Type': 'text/event-stream' });
    for (let chunk = 0; chunk < 12; chunk++) {
      response.write(`data: ${chunk}\n\n`);
      await this.database.query(40);
    }
    response.end('data: done\n\n');
  }

  @Sse('events')
  events() {
    // Not map(), which an ES module cannot import by name from the oldest rxjs.
    return new Observable((stream) =>
      interval(50).subscribe((tick) => stream.next({ data: { tick } })),
    );
  }
}

const graceful =
  setup === 'graceful-shutdown' ? await import('nestjs-graceful-shutdown') : undefined;

@Module({
  imports:
    setup === 'library'
      ? [
          OrderedLifecycleModule.forRoot({
            isLongLived: ({ url }) => url === '/events' || undefined,
          }),
        ]
      : graceful
        ? [graceful.GracefulShutdownModule.forRoot()]
        : [],
  controllers: [Routes],
  providers: [Database, Jobs],
})
class AppModule {}

const adapter = platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
const app = await NestFactory.create(AppModule, adapter, {
  logger: false,
  forceCloseConnections: setup === 'force-close',
});
if (graceful) graceful.setupGracefulShutdown({ app });
else app.enableShutdownHooks();
await app.listen(0, '127.0.0.1');
console.log(`Listening on ${await app.getUrl()}`);
