import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Injectable, type Provider, Scope, SetMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { LifecycleProcessor, OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';
import {
  boot,
  closeAfterTest,
  compile,
  defineModule,
  loadLazily,
  rejectionOf,
} from '../../support/apps.js';
import { bootAudited, findingsAtClose, findingsOf } from '../../support/audit.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { listen } from '../../support/http.js';
import { log } from '../../support/log.js';
import { never, settle } from '../../support/time.js';

const jobClass = (name = 'Job', decorators: any[] = []) =>
  defineClass(name, { decorators, methods: { run: never } });

describe('it watches', () => {
  const value = (useValue: unknown) => ({ provide: 'job', useValue });
  const factory = (useFactory: () => unknown) => ({ provide: 'job', useFactory });

  class WithPrivateField {
    #work = never();
    async run() {
      await this.#work;
    }
  }
  /** As Prisma's client does. */
  class Proxied extends jobClass() {
    constructor() {
      super();
      return new Proxy(this, { get: (target, key) => Reflect.get(target, key) });
    }
  }

  /** As a tracing wrapper does. */
  const binding = (instance: any) =>
    new Proxy(instance, {
      get: (target, key) => (key === 'run' ? target.run.bind(target) : target[key]),
    });

  it.each<[string, Provider, string]>([
    ['a proxy that binds its methods', factory(() => binding(new (jobClass())())), 'Job'],
    ['private fields', { provide: 'job', useClass: WithPrivateField }, 'WithPrivateField'],
    ['a frozen instance', value(Object.freeze(new (jobClass())())), 'Job'],
    ['a proxy with an inherited method', { provide: 'job', useClass: Proxied }, 'Proxied'],
    ['an object literal', value({ run: never }), 'job'],
    ['a mock', value({ run: jest.fn(never) }), 'job'],
    ["an async factory's result", factory(() => settle().then(() => new (jobClass())())), 'Job'],
    [
      'a transient provider',
      { provide: 'job', useClass: jobClass(), scope: Scope.TRANSIENT },
      'Job',
    ],
    [
      'a request-scoped factory',
      { ...factory(() => ({ run: never })), scope: Scope.REQUEST },
      'job',
    ],
  ])('%s', async (_, provider, name) => {
    const app = await bootAudited([provider]);
    for (let call = 0; call < 2; call++) (await app.resolve('job')).run();
    expect(await findingsAtClose(app)).toEqual([`unfinished ${name}#run x2`]);
  });

  it('a request-scoped controller and its provider', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Job {
      run() {
        return never();
      }
    }
    @Controller()
    class Routes {
      constructor(private readonly job: Job) {}
      @Get()
      create() {
        void this.job.run();
        return 'ok';
      }
    }
    const web = await listen({ controllers: [Routes], providers: [Job], options: { audit: true } });
    expect([(await web.get('/')).body, (await web.get('/')).body]).toEqual(['ok', 'ok']);
    await web.app.close();
    expect(findingsOf(web)).toEqual(['unfinished Job#run x2 by Routes#create']);
  });

  it('a method that a package takes from the prototype', async () => {
    const Job = jobClass();
    const app = await bootAudited([Job]);
    Job.prototype.run.call(app.get(Job));
    expect(await findingsAtClose(app)).toEqual(['unfinished Job#run x1']);
  });

  it('a lazily loaded module', async () => {
    const app = await bootAudited([]);
    const Job = jobClass();
    const lazy = await loadLazily(
      app,
      defineModule('Lazy', { providers: [Job, value({ run: never })] }),
    );
    [Job, 'job'].forEach((token) => lazy.get(token).run());
    await app.close();
    expect(app.processor.audit().findings).toMatchObject([
      { name: 'Job#run', module: 'Lazy' },
      { name: 'job#run', module: 'Lazy' },
    ]);
  });

  it('an app whose option comes from forRootAsync()', async () => {
    const Job = jobClass();
    const useFactory = () => settle().then(() => ({ audit: true }));
    const slow = factory(() =>
      settle()
        .then(settle)
        .then(settle)
        .then(() => ({ run: never })),
    );
    const app = await Test.createTestingModule({
      imports: [OrderedLifecycleModule.forRootAsync({ useFactory })],
      providers: [Job, slow],
    }).compile();
    await app.init();
    [Job, 'job'].forEach((token) => app.get(token).run());
    await app.close();
    expect(findingsOf({ processor: app.get(LifecycleProcessor) })).toEqual([
      'unfinished Job#run x1',
      'unfinished job#run x1',
    ]);
  });
});

describe('it changes', () => {
  it('no result, error, this, name or metadata', async () => {
    const [result, error] = [Promise.resolve(1), new Error('no')];
    @Injectable()
    class Service {
      @SetMetadata('role', 'admin')
      give(first: unknown, second: unknown) {
        return first === 1 && second === 2 && result;
      }
      self() {
        return this;
      }
      fail() {
        throw error;
      }
      async reject() {
        throw error;
      }
    }
    const { give } = Service.prototype;
    const service = (await bootAudited([Service])).get(Service);

    expect(service.give).not.toBe(give);
    expect(service.give(1, 2)).toBe(result);
    expect(service.self()).toBe(service);
    expect(service.self.call(7)).toBe(7);
    expect(() => service.fail()).toThrow(error);
    expect(await rejectionOf(service.reject())).toBe(error);
    expect([
      service.give.name,
      service.give.length,
      Reflect.getMetadata('role', service.give),
    ]).toEqual(['give', 2, 'admin']);
    expect([Reflect.ownKeys(service), Object.keys(Service.prototype)]).toEqual([[], []]);
  });

  it('no order of promises', async () => {
    const orderWith = async (audit: boolean) => {
      const order: string[] = [];
      const Service = defineClass('Service', {
        methods: { quick: async () => {}, slow: async () => await 0 },
      });
      const service = (await boot({ providers: [Service], options: { audit } })).get(Service);
      await Promise.all([
        service.slow().then(() => order.push('slow')),
        service.quick().then(() => order.push('quick')),
        Promise.resolve()
          .then(() => order.push('first'))
          .then(() => order.push('second')),
      ]);
      return order;
    };
    expect(await orderWith(true)).toEqual(await orderWith(false));
  });

  it("no class in a provider's value, no listener in a field, and none of Node's classes", async () => {
    class Entity {}
    const { on } = EventEmitter.prototype;
    const { get } = Map.prototype;
    const events = new EventEmitter();
    @Injectable()
    class Listener extends EventEmitter {
      readonly onEvent = async () => {};
      readonly added = events.on('event', this.onEvent);
    }
    const app = await bootAudited([
      Listener,
      { provide: 'options', useValue: Object.assign(Object.create(null), { Entity }) },
      { provide: 'frozen', useValue: Object.freeze({ get: () => 1 }) },
      { provide: 'map', useValue: new Map() },
    ]);
    events.off('event', app.get(Listener).onEvent);
    expect([
      events.listenerCount('event'),
      app.get('options').Entity,
      app.get('frozen').get(),
    ]).toEqual([0, Entity, 1]);
    expect([EventEmitter.prototype.on, Map.prototype.get]).toEqual([on, get]);
  });

  it("no off() of a listener that a factory's instance has added before it was watched", async () => {
    const bus = new EventEmitter();
    class Client {
      constructor() {
        bus.on('message', this.onMessage);
      }
      onMessage() {}
      onModuleDestroy() {
        bus.off('message', this.onMessage);
      }
    }
    await (await bootAudited([{ provide: Client, useFactory: () => new Client() }])).close();
    expect(bus.listenerCount('message')).toBe(0);
  });

  it("no context of the app's own AsyncLocalStorage", async () => {
    const storage = new AsyncLocalStorage<string>();
    onCleanup(() => storage.disable());
    const Context = defineClass('Context', { methods: { enter: () => storage.enterWith('user') } });
    const app = await bootAudited([Context, { provide: AsyncLocalStorage, useValue: storage }]);
    app.get(Context).enter();
    expect(await settle().then(() => storage.getStore())).toBe('user');
  });

  it('nothing about mocks and spies', async () => {
    const Job = jobClass('Job', [Phase()]);
    const Other = jobClass('Other');
    const mock = { start: jest.fn(), run: jest.fn<() => Promise<string>>() };
    const app = await bootAudited({
      providers: [Job, Other],
      override: (builder) => builder.overrideProvider(Job).useValue(mock),
    });
    mock.run.mockResolvedValue('mocked');
    const spy = jest.spyOn(app.get(Other), 'run').mockResolvedValue('spied');

    expect([await app.get(Job).run(), await app.get(Other).run()]).toEqual(['mocked', 'spied']);
    for (const each of [mock.start, mock.run, spy]) expect(each).toHaveBeenCalledTimes(1);
    expect(await findingsAtClose(app)).toEqual([]);
  });

  it('nothing about a proxy that throws at every touch', async () => {
    const refuse = () => {
      throw new Error('outside of a request');
    };
    const isAskedByNest = (key: unknown) =>
      typeof key === 'symbol' || /^(then|constructor|on[A-Z]|beforeApp)/.test(key as string);
    const get = (_: object, key: unknown) => (isAskedByNest(key) ? undefined : refuse());
    const strict = new Proxy(
      {},
      { get, ownKeys: refuse, getOwnPropertyDescriptor: refuse, defineProperty: refuse },
    );
    const Users = defineClass('Users', { methods: { current: async () => strict } });
    const app = await bootAudited([Users, { provide: 'user', useFactory: () => strict }]);
    await app.get(Users).current();
    expect(await findingsAtClose(app)).toEqual([]);
  });

  it('nothing while it is off', async () => {
    const Job = jobClass();
    await boot([Job]);
    expect(Job.prototype.run).toBe(never);
  });
});

describe('several apps', () => {
  it('with the same class have findings of their own, and other instances have none', async () => {
    const Job = defineClass('Job', { methods: { async run() {} } });
    const [first, second, plain] = [
      await bootAudited([Job]),
      await bootAudited([Job]),
      await boot([Job]),
    ];
    await first.close();
    await plain.close();
    await Promise.all(
      [first.get(Job), second.get(Job), plain.get(Job), new Job()].map((job) => job.run()),
    );
    expect([findingsOf(first), await findingsAtClose(second)]).toEqual([['late Job#run x1'], []]);
  });

  it('may close each other in a hook, which then goes on', async () => {
    const child = await bootAudited([]);
    async function onApplicationShutdown(this: any) {
      await child.close();
      await this.flush();
    }
    const parent = await bootAudited([
      defineClass('Host', { methods: { onApplicationShutdown, async flush() {} } }),
    ]);
    expect([await findingsAtClose(parent), findingsOf(child)]).toEqual([[], []]);
  });

  it('may share a value, which is in use until the last has closed', async () => {
    const shared = { provide: 'shared', useValue: { async run() {} } };
    const [first, second] = [await bootAudited([shared]), await bootAudited([shared])];
    await second.close();
    await shared.useValue.run();
    expect([findingsOf(second), await findingsAtClose(first)]).toEqual([[], []]);
  });

  it('of one testing module each begin with no findings', async () => {
    const Job = defineClass('Job', { methods: { async run() {} } });
    const module = await compile({ providers: [Job], options: { audit: true } });
    const first = await module.createNestApplication({ logger: log }).init();
    await first.close();
    await module.get(Job).run();
    expect(findingsOf(module)).toEqual(['late Job#run x1']);

    const second = await module.createNestApplication({ logger: log }).init();
    closeAfterTest(second);
    await module.get(Job).run();
    await second.close();
    expect([findingsOf(module), log.lines.at(-1)]).toEqual([[], 'Audit: no problems in 1 call']);
  });
});
