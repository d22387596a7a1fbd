import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { ApplicationLifetime, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { boot, compile, expectError } from '../../support/apps.js';
import { bootAudited, findingsAtClose, findingsOf } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { listen } from '../../support/http.js';
import { log } from '../../support/log.js';
import { gate, never, settle } from '../../support/time.js';

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class Db {
  async start() {
    await settle();
    await this.query();
  }
  stop() {}
  async query(until?: Promise<unknown>) {
    await until;
  }
}

@Injectable()
class Reports {
  constructor(private readonly db: Db) {}
  async run(until?: Promise<unknown>) {
    await this.db.query(until);
    await this.db.query();
  }
}

@Injectable()
class Log {
  async write(until?: Promise<unknown>) {
    await until;
  }
  get size() {
    return Promise.resolve(0);
  }
  count() {
    return 0;
  }
}

/** A provider whose hook goes on when the test has done something. */
function pausingIn(hook: string, meanwhile: () => unknown) {
  const entered = gate();
  const done = entered.opened.then(meanwhile).then(settle);
  return defineClass('Slow', { methods: { [hook]: () => (entered.open(), done) } });
}

describe('unfinished', () => {
  it('is one finding for a job, with the component that has stopped under it', async () => {
    const app = await bootAudited([Db, Reports]);
    const released = gate();
    const jobs = [1, 2, 3].map(() => app.get(Reports).run(released.opened));
    await app.get(Reports).run();
    await app.close();
    released.open();
    await Promise.all(jobs);

    expect(app.processor.audit()).toStrictEqual({
      findings: [
        {
          kind: 'unfinished',
          name: 'Reports#run',
          module: 'RootTestModule',
          count: 3,
          component: 'Db',
        },
      ],
    });
  });

  it('is logged at the end, with the fix', async () => {
    const app = await bootAudited([Log]);
    for (let call = 0; call < 3; call++) void app.get(Log).write(never());
    expect(await findingsAtClose(app)).toEqual(['unfinished Log#write x3']);
    expect(log.warnings).toEqual([
      expect.stringMatching(
        /^Audit: 1 problem\n {2}Log#write was still running when the shutdown ended \(3 calls\)\. Nothing waits for it\.\n {4}Declare the package that calls it with provideEntrance\(\), or make it a component\./,
      ),
    ]);
  });

  it('covers a promise that only waits for another, and one that several calls share', async () => {
    const shared = never();
    const methods = {
      forward: async () => never(),
      cached: () => shared,
      done: () => Promise.resolve('<pending>'),
    };
    const Cache = defineClass('Cache', { methods });
    const app = await bootAudited([Cache]);
    ['forward', 'cached', 'cached', 'done'].forEach((key) => app.get(Cache)[key]());
    expect(await findingsAtClose(app)).toEqual([
      'unfinished Cache#forward x1',
      'unfinished Cache#cached x2',
    ]);
  });

  it('names the route that has left the work behind', async () => {
    @Controller()
    class Orders {
      constructor(private readonly log: Log) {}
      @Get()
      async create() {
        void this.log.write(never());
      }
    }
    const web = await listen({ controllers: [Orders], providers: [Log], options: { audit: true } });
    await Promise.all([web.get('/'), web.get('/')]);
    await web.app.close();
    expect(findingsOf(web)).toEqual(['unfinished Log#write x2 by Orders#create']);
    expect(log.warnings[0]).toContain(
      'It was started by Orders#create.\n    Pass its promise to ApplicationLifetime#track(). If the call first waits for a timer or in a queue',
    );
  });

  it.each(['stop', 'onApplicationShutdown'])(
    'names the %s() that has not awaited it',
    async (key) => {
      function flush(this: any) {
        void this.injected[0].write(never());
      }
      const Buffer = defineClass('Buffer', {
        inject: [Log],
        decorators: [Phase()],
        methods: { start() {}, [key]: flush },
      });
      expect(await findingsAtClose(await bootAudited([Buffer, Log]))).toEqual([
        `unfinished Log#write x1 by Buffer#${key}`,
      ]);
      expect(log.warnings[0]).toContain(`Await it in Buffer#${key}.`);
    },
  );

  it('says that track() is not enough if a package or a timer keeps calling the starter', async () => {
    function handle(this: any) {
      void this.injected[0].write(never());
    }
    const Consumer = defineClass('Consumer', { inject: [Log], methods: { handle } });
    const app = await bootAudited([Consumer, Log]);
    app.get(Consumer).handle();
    await app.close();
    expect(log.warnings[0]).toMatch(
      /track\(\)\. If the call first waits for a timer or in a queue, the promise has to include that wait\. If a package or a timer calls Consumer#handle, also stop/,
    );
  });

  it("tells a component's stop() to await what its start() has set off", async () => {
    function start(this: any) {
      void this.injected[0].write(never());
    }
    const methods = { start, stop() {} };
    const Poller = defineClass('Poller', { inject: [Log], decorators: [Phase()], methods });
    await findingsAtClose(await bootAudited([Poller, Log]));
    expect(log.warnings[0]).toContain('The stop() of Poller has to end these calls, and await');
  });

  it.each([
    ['with a database', [Db, Reports], 'Reports#run x3 at Db'],
    ['without one', [{ provide: Reports, useValue: { run: never } }], 'Reports#run x3'],
  ])("counts each job of a package's loop, %s", async (_, providers, finding) => {
    const consume = (handler: () => unknown) => Promise.all([1, 2, 3].map(handler));
    const Runner = defineClass('Runner', { methods: { consume } });
    const app = await bootAudited([...providers, Runner]);
    app.get(Runner).consume(() => app.get(Reports).run(never()));
    expect(await findingsAtClose(app)).toEqual([`unfinished ${finding} by Runner#consume`]);
    expect(log.warnings[0]).toContain('Declare the package that calls it');
  });

  it("counts each job of a package's loop whose source happens to name their method", async () => {
    class Worker {
      async consume(handler: () => unknown) {
        await Promise.all([1, 2, 3].map(() => this.write(handler)));
      }
      write(handler: () => unknown) {
        return handler();
      }
    }
    const app = await bootAudited([Log, { provide: Worker, useFactory: () => new Worker() }]);
    void app.get(Worker).consume(() => app.get(Log).write(never()));
    expect(await findingsAtClose(app)).toEqual(['unfinished Log#write x3 by Worker#consume']);
  });

  it('is one finding for a job that calls a provider which it gets as an argument', async () => {
    class Job {
      async run(target: Log) {
        await Promise.all([1, 2, 3].map(() => target.write(never())));
      }
    }
    const app = await bootAudited([Job, Log]);
    void app.get(Job).run(app.get(Log));
    expect(await findingsAtClose(app)).toEqual(['unfinished Job#run x1']);
  });

  it('is one finding for a job that makes several calls side by side', async () => {
    function run(this: any) {
      return Promise.all([1, 2, 3].map(() => this.injected[0].write(never())));
    }
    const Job = defineClass('Job', { inject: [Log], methods: { run } });
    const app = await bootAudited([Job, Log]);
    app.get(Job).run();
    expect(await findingsAtClose(app)).toEqual(['unfinished Job#run x1']);
  });

  it('holds although a later hook awaits the job, since its database has stopped by then', async () => {
    const released = gate();
    const Boss = defineClass('Boss', {
      methods: { onApplicationShutdown: () => (released.open(), job) },
    });
    const app = await bootAudited([Db, Reports, Boss]);
    const job: Promise<void> = app.get(Reports).run(released.opened);
    expect(await findingsAtClose(app)).toEqual(['unfinished Reports#run x1 at Db']);
  });

  it('says so if the shutdown has given the call up', async () => {
    const Stuck = defineClass('Stuck', { decorators: [Phase()], methods: { stop: never } });
    const app = await bootAudited({ providers: [Stuck], options: { timeoutPerShutdownPhase: 1 } });
    expect(await findingsAtClose(app)).toEqual(['unfinished Stuck#stop x1']);
    expect(log.warnings.at(-1)).toContain('has waited for it until its time was up');
  });

  it('advises more time first if the shutdown has given tracked work up', async () => {
    const app = await bootAudited({ providers: [Log], options: { timeoutPerShutdownPhase: 1 } });
    app.get(ApplicationLifetime).track(app.get(Log).write(never()).then(settle));
    expect(await findingsAtClose(app)).toEqual(['unfinished Log#write x1']);
    expect(log.warnings.at(-1)).toMatch(
      /\(1 call\)\.\n +If it is a part of the work in flight .* raise the timeout .* Otherwise: Declare/,
    );
  });

  it('advises that for a call after such a shutdown too', async () => {
    const app = await bootAudited({ providers: [Log], options: { timeoutPerShutdownPhase: 1 } });
    const due = gate();
    const backlog = due.opened.then(() => app.get(Log).write(settle()));
    app.get(ApplicationLifetime).track(backlog);
    await app.close();
    due.open();
    await backlog;
    expect(log.warnings.at(-1)).toMatch(
      /a problem after the shutdown\n.*\n +If it is a part of the work in flight/,
    );
  });
});

describe('late', () => {
  it('is a call during the last hooks, and not one during the earlier hooks', async () => {
    const write = () => app.get(Log).write();
    const hooks = ['beforeApplicationShutdown', 'onApplicationShutdown'].map((hook) =>
      pausingIn(hook, write),
    );
    const app: any = await bootAudited([Log, ...hooks]);
    expect(await findingsAtClose(app)).toEqual(['late Log#write x1']);
  });

  it('is a call with parts, although the test lets the hook go on right after it', async () => {
    const [entered, released] = [gate(), gate()];
    const onApplicationShutdown = () => (entered.open(), released.opened);
    class Job {
      async run(target: Log) {
        await settle();
        await target.write();
      }
    }
    const app = await bootAudited([
      Job,
      Log,
      defineClass('Slow', { methods: { onApplicationShutdown } }),
    ]);
    void entered.opened.then(() => app.get(Job).run(app.get(Log))).then(released.open);
    expect(await findingsAtClose(app)).toEqual(['late Job#run x1']);
  });

  it('is a call of a component that has stopped', async () => {
    const Cache = defineClass('Cache', {
      decorators: [Phase()],
      methods: { stop() {}, async get() {} },
    });
    const app: any = await bootAudited([
      Cache,
      pausingIn('beforeApplicationShutdown', () => app.get(Cache).get()),
    ]);
    expect(await findingsAtClose(app)).toEqual(['late Cache#get x1 at Cache']);
  });

  it('is found behind a synchronous bus, while an unrelated hook is running', async () => {
    const due = gate();
    @Injectable()
    class Bus {
      constructor(private readonly log: Log) {}
      publish() {
        void due.opened.then(() => this.log.write());
      }
    }
    @Injectable()
    class Orders {
      constructor(private readonly bus: Bus) {}
      async create() {
        this.bus.publish();
      }
    }
    const Sleeper = defineClass('Sleeper', {
      methods: { onApplicationShutdown: () => (setImmediate(due.open), settle().then(settle)) },
    });
    const app = await bootAudited([Log, Bus, Orders, Sleeper]);
    for (let order = 0; order < 13; order++) await app.get(Orders).create();
    expect(await findingsAtClose(app)).toEqual(['late Log#write x13 by Orders#create']);
    expect(log.warnings[0]).toContain(
      'Log#write was called after the shutdown hooks had begun (13 calls). It was started by Orders#create.',
    );
  });

  it('after the shutdown is logged when it happens, once, and only for the outermost call', async () => {
    const app = await bootAudited([Db, Reports, Log]);
    await app.close();
    expect(log.lines.at(-1)).toBe('Audit: no problems in 2 calls');

    await Promise.all([
      app.get(Reports).run(),
      app.get(Reports).run(),
      app.get(Log).size,
      app.get(Log).count(),
    ]);
    expect(findingsOf(app)).toEqual(['late Reports#run x2']);
    expect(log.warnings).toEqual([
      expect.stringMatching(/^Audit: a problem after the shutdown\n {2}Reports#run was called/),
    ]);
  });

  it('is also found inside a synchronous method, and for a thenable, which is not run', async () => {
    const then = jest.fn();
    function tick(this: any) {
      this.find();
    }
    const Orm = defineClass('Orm', { methods: { tick, find: () => ({ then }) } });
    const app = await bootAudited([Orm]);
    await app.close();
    app.get(Orm).tick();
    expect([findingsOf(app), then.mock.calls]).toEqual([['late Orm#find x1 by Orm#tick'], []]);
  });

  it('counts the runs of a job that schedules itself together', async () => {
    const [closed, done] = [gate(), gate()];
    @Injectable()
    class Poller {
      private runs = 0;
      onModuleInit() {
        void closed.opened.then(() => this.poll());
      }
      async poll() {
        setImmediate(() => (++this.runs < 3 ? this.poll() : done.open()));
      }
    }
    const app = await bootAudited([Poller]);
    await app.close().then(closed.open);
    await done.opened;
    expect(findingsOf(app)).toEqual(['late Poller#poll x3 by Poller#onModuleInit']);
  });

  it('ends when the component has started again', async () => {
    const app = await bootAudited([Db]);
    await app.processor.stop();
    await app.get(Db).query();
    await app.processor.start();
    await app.get(Db).query();
    expect(await findingsAtClose(app)).toEqual(['late Db#query x1 at Db']);
  });
});

describe('early', () => {
  const warming = (hook: string) =>
    defineClass('Cache', {
      inject: [Reports],
      methods: {
        [hook](this: any) {
          return this.injected[0].run();
        },
      },
    });

  it('is a call of a component before its start', async () => {
    const app = await bootAudited([Db, Reports, warming('onModuleInit')]);
    expect(findingsOf(app)).toEqual(['early Db#query x2 at Db by Reports#run']);
    await app.close();
    expect(log.warnings[0]).toMatch(
      /Db#query was called before Db had started \(2 calls\).*\n.*from the start\(\) of a component that injects Db/,
    );
  });

  it('is none once the component has started', async () => {
    expect(
      await findingsAtClose(await bootAudited([Db, Reports, warming('onApplicationBootstrap')])),
    ).toEqual([]);
  });

  it('is only the outermost of two components', async () => {
    @Phase()
    class Search {
      constructor(private readonly db: Db) {}
      start() {}
      async find() {
        await this.db.query();
      }
    }
    const app = await compile({ providers: [Db, Search], options: { audit: true } });
    await app.get(Search).find();
    await app.init();
    expect(findingsOf(app)).toEqual(['early Search#find x1 at Search']);
  });
});

describe('the option', () => {
  it.each([['Reports#run'], ['Reports'], [' Reports.run() ']])(
    'ignore: [%j] also hides the calls inside',
    async (name) => {
      const app = await bootAudited({
        providers: [Db, Reports, Log],
        options: { audit: { ignore: [name] } },
      });
      const released = gate();
      const job = app.get(Reports).run(released.opened);
      void app.get(Log).write(never());
      await app.close();
      released.open();
      await job;
      expect(findingsOf(app)).toEqual(['unfinished Log#write x1']);
    },
  );

  it('comes from the environment, and the option wins', async () => {
    jest.replaceProperty(process, 'env', { NEST_LIFECYCLE_AUDIT: '"1" ' });
    expect((await boot([])).processor.audit()).toEqual({ findings: [] });
    const { processor } = await boot({ options: { audit: false } });
    await expectError(
      () => processor.audit(),
      'INVALID_OPTION',
      'audit: true',
      'NEST_LIFECYCLE_AUDIT',
    );
  });

  it.each([
    ['sure', 'true, false or { ignore'],
    [['Cache'], 'true, false or { ignore'],
    [{ ignored: [] }, 'no option "ignored"'],
    [{ ignore: 'Cache' }, 'a list of names'],
    [{ ignore: [' '] }, 'ignore[0]'],
  ])('%j is an error', async (audit, text) => {
    await expectError(compile({ options: { audit: audit as never } }), 'INVALID_OPTION', text);
  });
});

it('a name cannot forge a log line', async () => {
  const Odd = defineClass('Odd\n\u001b[2J', { methods: { run: never } });
  const app = await bootAudited([Odd]);
  app.get(Odd).run();
  await app.close();
  expect(log.warnings[0]).toContain('  Odd\\n\\u001b[2J#run was still running');
});
