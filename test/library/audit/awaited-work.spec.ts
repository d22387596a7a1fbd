// Work that something waits for is never a finding.
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, type Provider, Res, SetMetadata, Sse } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import {
  ApplicationLifetime,
  Background,
  type LifecycleContext,
  LifecycleProcessor,
  Phase,
  Phases,
  provideEntrance,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { defer, lastValueFrom, merge, of, Subject } from 'rxjs';
import { concatMap } from 'rxjs/operators';
import { freePorts } from '../../harness/ports.js';
import { compile, defineModule } from '../../support/apps.js';
import { bootAudited, findingsAtClose, findingsOf } from '../../support/audit.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { createHttpApp, listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { gate, never, settle, sleep } from '../../support/time.js';

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Db {
  start() {}
  stop() {}
  async query() {
    await settle();
  }
}

@Phase(Phases.WORKERS)
@Injectable()
class Producer {
  start() {}
  stop() {}
  async send() {
    await settle();
  }
}

@Injectable()
class Mailer {
  sent = 0;
  async send(until?: Promise<unknown>) {
    await (until ?? settle());
    this.sent++;
  }
  async sendSms() {
    await settle();
    this.sent++;
  }
}

describe('what a hook or a stop calls', () => {
  async function flush(this: any) {
    await settle();
    await this.injected[0].send();
    await this.injected[1].send();
    await this.own();
  }
  const own = async () => {};

  it.each(['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'])(
    'in %s()',
    async (hook) => {
      const Flusher = defineClass('Flusher', {
        inject: [Mailer, Producer],
        methods: { [hook]: flush, own },
      });
      const Frozen = class extends Flusher {
        constructor(...injected: unknown[]) {
          Object.freeze(super(...injected));
        }
      };
      const app = await bootAudited([Mailer, Producer, Flusher, Frozen]);
      expect([await findingsAtClose(app), app.get(Mailer).sent]).toEqual([[], 2]);
    },
  );

  it('in a hook that the library calls ahead, in a moved hook, and in a hook of a module', async () => {
    const methods = { onApplicationShutdown: flush, own };
    const [Ahead, Moved] = ['Ahead', 'Moved'].map((name) =>
      defineClass(name, { inject: [Mailer, Producer, Db], methods }),
    );
    const Feature = defineModule('Feature', {});
    Feature.prototype.onApplicationShutdown = () => app.get(Db).query();
    const moved = provideLifecycle(Moved, { phase: -2000, stop: 'onApplicationShutdown' });
    const app: any = await bootAudited({
      imports: [Feature],
      providers: [Mailer, Producer, Db, Ahead, Moved, moved],
    });
    expect([await findingsAtClose(app), app.get(Mailer).sent]).toEqual([[], 2]);
  });

  it('in a start and a stop that return an Observable, or are functions of provideLifecycle()', async () => {
    const Client = defineClass('Client', { methods: { connect: settle, close: settle } });
    const declared = provideLifecycle<any>(Client, {
      start: (client) => defer(() => client.connect()),
      stop: (client) =>
        defer(() =>
          app
            .get(Producer)
            .send()
            .then(() => client.close()),
        ),
    });
    const app: any = await bootAudited([Client, declared, Producer]);
    expect(await findingsAtClose(app)).toEqual([]);
  });
});

describe('work that began elsewhere, and that the last hook awaits', () => {
  const closeWith = async (Queue: any, count = 4, others: Provider[] = []) => {
    const app = await bootAudited([Mailer, Queue, ...others]);
    for (let task = 0; task < count; task++) app.get(Queue).add();
    return [await findingsAtClose(app), app.get(Mailer).sent];
  };

  @Injectable()
  class Chain {
    private tail: Promise<unknown> = sleep(5);
    constructor(private readonly mailer: Mailer) {}
    add() {
      this.tail = this.tail.then(() => this.mailer.send());
    }
    onApplicationShutdown() {
      return this.tail;
    }
  }

  it('a chain of promises', async () => {
    expect(await closeWith(Chain)).toEqual([[], 4]);
  });

  it('a chain that has ended during an earlier hook', async () => {
    const First = defineModule('First', {});
    const Last = defineModule('Last', {});
    for (const { prototype } of [First, Last]) prototype.onApplicationShutdown = () => sleep(30);
    const Middle = defineModule('Middle', { providers: [Mailer, Chain] });
    const app = await bootAudited({ imports: [First, Middle, Last] });
    [1, 2, 3].forEach(() => app.get(Chain).add());
    expect([await findingsAtClose(app), app.get(Mailer).sent]).toEqual([[], 3]);
  });

  it('a set of promises, with different methods and further steps', async () => {
    @Injectable()
    class Pending {
      private readonly all: Promise<unknown>[] = [];
      constructor(private readonly mailer: Mailer) {}
      add() {
        const key = this.all.length === 0 ? 'sendSms' : 'send';
        this.all.push(
          sleep(5 + 3 * this.all.length)
            .then(() => this.mailer[key]())
            .then(settle),
        );
      }
      async onApplicationShutdown() {
        await Promise.all(this.all);
      }
    }
    expect(await closeWith(Pending)).toEqual([[], 4]);
  });

  it('a pool that counts its tasks', async () => {
    @Injectable()
    class Pool {
      private running = 0;
      private readonly idle = gate();
      constructor(private readonly mailer: Mailer) {}
      add() {
        const done = () => --this.running === 0 && this.idle.open();
        setTimeout(() => void this.mailer.send().then(done), 5 + 3 * this.running++);
      }
      async onApplicationShutdown() {
        await this.idle.opened;
      }
    }
    expect(await closeWith(Pool)).toEqual([[], 4]);
  });

  it('an Observable', async () => {
    @Injectable()
    class Stream {
      private readonly tasks = new Subject<void>();
      private readonly done: Promise<unknown>;
      constructor(mailer: Mailer) {
        this.done = lastValueFrom(this.tasks.pipe(concatMap(() => mailer.send())));
      }
      add() {
        this.tasks.next();
      }
      async onApplicationShutdown() {
        this.tasks.complete();
        await this.done;
      }
    }
    expect(await closeWith(Stream)).toEqual([[], 4]);
  });

  it('a job that has begun in time, and goes on calling', async () => {
    @Injectable()
    class Worker {
      private busy = 0;
      constructor(private readonly mailer: Mailer) {}
      async add() {
        this.busy++;
        await sleep(5);
        await this.mailer.send();
        this.busy--;
      }
      async onApplicationShutdown() {
        while (this.busy > 0) await sleep(1);
      }
    }
    expect(await closeWith(Worker)).toEqual([[], 4]);
  });

  it('does not excuse another method that is called meanwhile', async () => {
    function onModuleInit(this: any) {
      setTimeout(() => this.injected[0].sendSms(), 1);
    }
    const app = await compile({
      providers: [
        Mailer,
        Chain,
        defineClass('Timer', { inject: [Mailer], methods: { onModuleDestroy: onModuleInit } }),
      ],
      options: { audit: true },
    });
    await app.init();
    (app.get(Chain) as any).tail = sleep(20);
    app.get(Chain).add();
    expect(await findingsAtClose(app)).toEqual(['late Mailer#sendSms x1 by Timer#onModuleDestroy']);
  });
});

describe('what the library waits for', () => {
  @Injectable()
  class Outbox {
    constructor(private readonly producer: Producer) {}
    async relay() {
      await sleep(5);
      await this.producer.send();
    }
  }

  it('a tracked promise, also where a worker that it injects stops first', async () => {
    const app = await bootAudited([Outbox, Producer]);
    const lifetime = app.get(ApplicationLifetime);
    lifetime.track(app.get(Outbox).relay());
    lifetime.track(app.get(Outbox).relay().then(settle));
    lifetime.track(sleep(5).then(() => app.get(Producer).send()));
    expect(await findingsAtClose(app)).toEqual([]);
  });

  it('but not the call beside it', async () => {
    const app = await bootAudited([Outbox, Producer]);
    void app.get(Outbox).relay();
    app.get(ApplicationLifetime).track(sleep(30));
    expect(await findingsAtClose(app)).toEqual(['unfinished Outbox#relay x1 at Producer']);
  });

  it('a promise that the last hook tracks', async () => {
    function onApplicationShutdown(this: any) {
      this.injected[1].track(settle().then(() => this.injected[0].send()));
    }
    const Last = defineClass('Last', {
      inject: [Mailer, ApplicationLifetime],
      methods: { onApplicationShutdown },
    });
    const app = await bootAudited([Mailer, Last]);
    expect([await findingsAtClose(app), app.get(Mailer).sent]).toEqual([[], 1]);
  });

  it('a background method, and a loop that its stop awaits', async () => {
    @Injectable()
    class Loops {
      private loop?: Promise<void>;
      private readonly stopping = new AbortController();
      constructor(private readonly db: Db) {}
      start() {
        this.loop = this.poll(this.stopping);
      }
      stop() {
        this.stopping.abort();
        return this.loop;
      }
      @Background()
      async poll({ signal }: Pick<LifecycleContext, 'signal'>) {
        while (!signal.aborted) await this.db.query();
        await this.db.query();
      }
    }
    expect(await findingsAtClose(await bootAudited([Loops, Db]))).toEqual([]);
  });

  it.each([false, true])(
    'a handler of provideEntrance(), with an earlier app that had none: %s',
    async (hasEarlierApp) => {
      @Injectable()
      class Handlers {
        constructor(private readonly producer: Producer) {}
        @SetMetadata('handler', true)
        async handle() {
          await sleep(5);
          await this.producer.send();
        }
      }
      const Client = defineClass('Client', {
        methods: { onApplicationShutdown: () => void app.get(Handlers).handle() },
      });
      if (hasEarlierApp) await bootAudited([Handlers, Producer]);
      const entrance = provideEntrance(Client, { handlers: 'handler', close() {} });
      const app: any = await bootAudited([Handlers, Producer, Client, entrance]);
      void app.get(Handlers).handle();
      expect(await findingsAtClose(app)).toEqual([]);

      await app.get(Handlers).handle();
      expect(findingsOf(app)).toEqual(['late Handlers#handle x1']);
    },
  );

  it("checkpoint()'s function, and the call that has asked for a stop or for close()", async () => {
    @Injectable()
    class Command {
      constructor(
        private readonly db: Db,
        private readonly mailer: Mailer,
        private readonly processor: LifecycleProcessor,
      ) {}
      async run(close: () => Promise<void>) {
        await this.processor.checkpoint(() => this.db.query());
        void this.mailer.send(never());
        await close();
      }
    }
    const app = await bootAudited([Command, Db, Mailer]);
    await app.get(Command).run(() => app.close());
    expect(findingsOf(app)).toEqual(['unfinished Mailer#send x1 by Command#run']);
  });
});

describe.each(PLATFORMS)('on %s', (platform) => {
  it('a route that goes on after its answer, with a component that stops beside the drain', async () => {
    @Phase(Phases.HTTP)
    class Sessions {
      stop() {}
      async touch() {}
    }
    const released = gate();
    @Controller()
    class Routes {
      constructor(
        private readonly sessions: Sessions,
        private readonly db: Db,
      ) {}
      @Get()
      async save(@Res() response: any) {
        response.send('ok');
        await released.opened;
        await this.sessions.touch();
        await this.db.query();
      }
    }
    const web = await listen({
      platform,
      controllers: [Routes],
      providers: [Sessions, Db],
      options: { audit: true },
    });
    await web.get('/');
    web.processor.events$.subscribe(({ type }) => type === 'component-stopped' && released.open());
    await web.app.close();
    expect([findingsOf(web), log.warnings]).toEqual([[], []]);
  });

  it('routes that run during a pause', async () => {
    @Controller()
    class Routes {
      constructor(
        private readonly db: Db,
        private readonly processor: LifecycleProcessor,
      ) {}
      @Get('pause')
      async pause() {
        await this.processor.pause();
      }
      @Get()
      read() {
        return this.db.query();
      }
    }
    const web = await listen({
      platform,
      controllers: [Routes],
      providers: [Db],
      options: { audit: true },
    });
    await web.get('/pause');
    await web.get('/');
    await web.app.close();
    expect(findingsOf(web)).toEqual([]);
  });

  it('streams that the drain ends', async () => {
    @Controller()
    class Routes {
      constructor(
        private readonly mailer: Mailer,
        readonly db: Db,
      ) {}
      @Get('raw')
      async raw(@Res() reply: any) {
        const response = reply.raw ?? reply;
        response.writeHead(200, { 'Content-Type': 'text/event-stream' });
        response.write('data: 1\n\n');
        await never();
      }
      @Sse('feed')
      feed() {
        return merge(
          of({ data: 'first' }),
          defer(() => this.mailer.send(never())),
        );
      }
    }
    const options = { audit: true, isLongLived: () => true };
    const web = await listen({ platform, controllers: [Routes], providers: [Db, Mailer], options });
    for (const path of ['/raw', '/feed']) (await web.open(path)).resume().on('error', () => {});
    await web.app.close();
    expect(findingsOf(web)).toEqual([]);
  });
});

it("a transport's stream that the drain cuts", async () => {
  @Controller()
  class Messages {
    constructor(private readonly mailer: Mailer) {}
    @MessagePattern('feed')
    feed() {
      return merge(
        of(1),
        defer(() => this.mailer.send(never())),
      );
    }
  }
  const [port] = await freePorts(1);
  const tcp = { transport: Transport.TCP as const, options: { host: '127.0.0.1', port } };
  const options = { audit: true, timeoutPerShutdownPhase: 200 };
  const app = await createHttpApp({ controllers: [Messages], providers: [Mailer], options });
  app.connectMicroservice(tcp);
  await app.startAllMicroservices();
  await app.init();
  const client = ClientProxyFactory.create(tcp);
  onCleanup(() => client.close());
  await new Promise((next) => client.send('feed', 1).subscribe({ next, error() {} }));

  await app.close();
  expect(log.warnings).toContainEqual(expect.stringContaining('has cut a stream'));
  expect(findingsOf({ processor: app.get(LifecycleProcessor) })).toEqual([]);
});

it('a component that runs again without a start is not stopped any more', async () => {
  const methods = { stop() {}, isRunning: () => true, async get() {} };
  const Cache = defineClass('Cache', { decorators: [Phase()], methods });
  const app = await bootAudited([Cache]);
  await app.processor.pause().then(() => app.processor.resume());
  await app.get(Cache).get();
  expect(await findingsAtClose(app)).toEqual([]);
});

describe('a call before a start is not early', () => {
  it("if it is the component's own set-up", async () => {
    @Phase()
    class Search {
      readonly ready = this.load();
      async load() {
        await settle();
        await this.step();
      }
      async step() {}
      async onModuleInit() {
        await Promise.all([this.ready, this.step()]);
      }
      async onApplicationBootstrap() {
        await this.step();
      }
      async start() {
        await this.load();
      }
    }
    expect(await findingsAtClose(await bootAudited([Search]))).toEqual([]);
  });

  it('if the component needs no start, or the app never boots', async () => {
    const component = (name: string, methods: object) =>
      defineClass(name, { decorators: [Phase()], methods: { async get() {}, ...methods } });
    const types = [
      component('OnlyStops', { stop() {} }),
      component('Open', { start() {}, isRunning: () => true }),
    ];
    const [booted, unbooted] = [
      await compile({ providers: types, options: { audit: true } }),
      await compile({ providers: [Db], options: { audit: true } }),
    ];
    await Promise.all([...types.map((type) => booted.get(type).get()), unbooted.get(Db).query()]);
    await booted.init();
    expect([await findingsAtClose(booted), await findingsAtClose(unbooted)]).toEqual([[], []]);
  });
});

it('the providers of Nest and of the library are not watched', async () => {
  const alias = {
    provide: 'processor',
    inject: [LifecycleProcessor],
    useFactory: (same: unknown) => same,
  };
  const app = await bootAudited([alias, Mailer]);
  await app.close();
  await app.processor.stop();
  await app.get(LazyModuleLoader).load(() => defineModule('Lazy', {}));
  await app.resolve(Mailer).catch(() => {});
  expect(findingsOf(app)).toEqual([]);
});

it('calls of concatMap() whose end the last hook awaits', async () => {
  @Injectable()
  class Writer {
    readonly rows = new Subject<void>();
    readonly written = lastValueFrom(this.rows.pipe(concatMap(() => this.write())));
    async write() {
      await settle();
    }
    onModuleDestroy() {
      for (let row = 0; row < 5; row++) this.rows.next();
    }
    async onApplicationShutdown() {
      this.rows.complete();
      await this.written;
    }
  }
  const app = await bootAudited([Writer]);
  app.get(Writer).rows.next();
  expect(await findingsAtClose(app)).toEqual([]);
});
