// Work that comes through a package or a pattern without an integration. With "fixed", the audit's advice is followed.
import { EventEmitter, once } from 'node:events';
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Injectable, Module, type ModuleMetadata, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationLifetime,
  OrderedLifecycleModule,
  Phase,
  Phases,
  provideEntrance,
  runApplication,
} from 'nestjs-ordered-lifecycle';
import { Subject } from 'rxjs';
import type { Telegraf } from 'telegraf';

const [source, setup, apiRoot] = process.argv.slice(2);
const isFixed = setup === 'fixed';
const print = (line: string) => writeSync(1, `${line}\n`);

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Database {
  private isOpen = false;
  private readonly events = new EventEmitter();

  constructor(private readonly lifetime: ApplicationLifetime) {}

  start() {
    this.isOpen = true;
  }

  stop() {
    this.isOpen = false;
    this.events.emit('closed');
  }

  /** Each write is under way when the shutdown begins, and takes a while longer. */
  async write() {
    print('begun');
    const { stopping } = this.lifetime;
    if (!stopping.aborted) await once(stopping, 'abort');
    // Only a shutdown that waits for the write keeps the database open for this long.
    await Promise.race([sleep(800), once(this.events, 'closed').then(() => sleep(1))]);
    print(this.isOpen ? 'done' : 'lost');
  }
}

async function telegraf(): Promise<ModuleMetadata> {
  const { getBotToken, On, TelegrafModule, Update } = await import('nestjs-telegraf');

  @Update()
  class Chat {
    constructor(private readonly database: Database) {}

    @On('text')
    async onText() {
      await this.database.write();
    }
  }

  // The promise of launch() settles when the bot has confirmed its last updates.
  let polling: Promise<void>;
  const fix = provideEntrance<Telegraf>(getBotToken(), {
    handlers: 'LISTENERS_METADATA',
    open: (bot) => void (polling = bot.launch()),
    close: (bot) => (bot.stop(), polling),
  });
  const options = { telegram: { apiRoot } };
  const launchOptions = isFixed ? false : undefined;
  return {
    imports: [TelegrafModule.forRoot({ token: '1:test', options, launchOptions })],
    providers: [Chat, ...(isFixed ? [fix] : [])],
  };
}

async function cron(): Promise<ModuleMetadata> {
  const { CronJob } = await import('cron');

  @Injectable()
  class Report {
    constructor(private readonly database: Database) {}

    async run() {
      await this.database.write();
    }
  }

  @Injectable()
  class Jobs {
    protected readonly job;

    constructor(report: Report) {
      const onTick = () => report.run();
      this.job = CronJob.from({ cronTime: '* * * * * *', onTick, waitForCompletion: true });
    }
  }

  class JobsWithHooks extends Jobs {
    onApplicationBootstrap() {
      this.job.start();
    }

    onModuleDestroy() {
      void this.job.stop();
    }
  }

  @Phase(Phases.WORKERS)
  class JobsAsComponent extends Jobs {
    start() {
      this.job.start();
    }

    async stop() {
      await this.job.stop();
    }
  }

  return { providers: [Report, isFixed ? JobsAsComponent : JobsWithHooks] };
}

function rxjs(): ModuleMetadata {
  @Injectable()
  class History {
    readonly events = new Subject<void>();

    constructor(
      private readonly database: Database,
      lifetime: ApplicationLifetime,
    ) {
      this.events.subscribe(() => (isFixed ? lifetime.track(this.record()) : void this.record()));
    }

    async record() {
      await this.database.write();
    }
  }

  @Controller()
  class Orders {
    constructor(private readonly history: History) {}

    @Post()
    async create() {
      this.history.events.next();
    }
  }

  return { controllers: [Orders], providers: [History] };
}

const { imports = [], providers = [], controllers } = await { telegraf, cron, rxjs }[source]!();

@Module({
  imports: [OrderedLifecycleModule.forRoot(), ...imports],
  providers: [Database, ...providers],
  controllers,
})
class AppModule {}

runApplication(async () => {
  const app = await NestFactory.create(AppModule);
  await app.listen(0, '127.0.0.1');
  print(`Listening on ${await app.getUrl()} `);
});
