import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Injectable, Scope, UseGuards } from '@nestjs/common';
import {
  DependsOn,
  Lifecycle,
  LifecycleProcessor,
  Phase,
  Phases,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { EMPTY, Subject, throwError } from 'rxjs';
import { boot, compile, defineModule, expectError } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { settle } from '../../support/time.js';

it('Phases has the documented numbers', () => {
  expect(Phases).toEqual({ INFRASTRUCTURE: -1000, DEFAULT: 0, WORKERS: 1000, HTTP: 2000 });
});

describe('a component', () => {
  it('can come from a class, a factory, a value, a subclass or a controller', async () => {
    const journal = new Journal();
    const Made = journal.component('Made', 2);
    class Heir extends journal.component('Inherited', 4) {}
    await boot({
      controllers: [journal.component('Routes', 5, { decorators: [Controller()] })],
      providers: [
        Heir,
        { provide: 'given', useValue: new (journal.component('Given', 3))() },
        { provide: 'made', useFactory: async () => new Made() },
        journal.component('Class', 1),
      ],
    });
    expect(journal.calls).toEqual([
      'start Class',
      'start Made',
      'start Given',
      'start Inherited',
      'start Routes',
    ]);
  });

  it('is called once, whatever aliases it has, and a dependency on an alias counts', async () => {
    const journal = new Journal();
    const Db = journal.component('Db', 5);
    const app = await boot([
      { provide: 'relay', inject: [Db], useFactory: (db: unknown) => db },
      { provide: 'alias', useExisting: Db },
      journal.component('A', 1, { inject: ['relay'] }),
      journal.component('B', 0, { inject: ['alias'] }),
      Db,
    ]);
    expect(journal.calls).toEqual(['start Db', 'start B', 'start A']);
    expect(app.processor.status().map(({ name }) => name)).toEqual(['A', 'B', 'Db']);
  });

  it('needs a mark: other instances are neither called nor probed', async () => {
    const start = jest.fn();
    const touched: unknown[] = [];
    const isNestsOwn = (key: unknown) =>
      /^(then|constructor|on[A-Z].*|before.*)$/.test(String(key));
    const proxy = new Proxy({}, { get: (_, key) => void (isNestsOwn(key) || touched.push(key)) });
    const user = new Journal().component('User', 0, { inject: ['proxy'] });
    await (
      await boot([
        defineClass('Unmarked', { methods: { start } }),
        { provide: 'proxy', useFactory: () => proxy },
        user,
      ])
    ).close();
    expect([start.mock.calls, touched]).toEqual([[], []]);
  });

  it('may lack one of start and stop', async () => {
    const journal = new Journal();
    const app = await boot([
      journal.component('StartOnly', 0, { methods: { stop: undefined } }),
      journal.component('StopOnly', 0, { methods: { start: undefined } }),
    ]);
    expect(await app.processor.stop()).toEqual({
      stopped: ['StartOnly', 'StopOnly'],
      failed: [],
      timedOut: [],
    });
    expect(journal.calls).toEqual(['start StartOnly', 'stop StopOnly']);
  });

  it('is waited for until its Observable completes', async () => {
    const journal = new Journal();
    const progress = new Subject<number>();
    const app = await compile([
      journal.component('Streaming', 0, {
        start: () => progress,
        stop: () => throwError(() => new Error('no')),
      }),
      journal.component('Next', 1, { start: () => EMPTY }),
    ]);
    const booted = app.init();
    await settle();
    progress.next(1);
    await settle();
    expect(journal.calls).toEqual(['start Streaming']);

    progress.complete();
    await booted;
    expect(await app.processor.stop()).toEqual({
      stopped: ['Next'],
      failed: ['Streaming'],
      timedOut: [],
    });
  });

  it('is told the reason, and its signal does not abort after it has succeeded', async () => {
    const journal = new Journal();
    const app = await boot([journal.component('A', 0)]);
    await (app.close as (signal: string) => Promise<void>)('SIGTERM');
    expect(journal.contexts).toMatchObject({
      'start A': { reason: 'boot', processSignal: undefined, signal: { aborted: false } },
      'stop A': { reason: 'shutdown', processSignal: 'SIGTERM', signal: { aborted: false } },
    });
  });
});

describe('the optional methods', () => {
  it('isRunning() decides whether a call is needed', async () => {
    const journal = new Journal();
    const app = await boot([
      journal.component('AlreadyUp', 0, { methods: { isRunning: () => true } }),
      journal.component('NeverUp', 0, { methods: { isRunning: () => undefined } }),
    ]);
    await app.close();
    expect(journal.calls).toEqual(['start NeverUp', 'stop AlreadyUp']);
  });

  it('getPhase() and isAutoStartup() replace what the decorator says', async () => {
    const journal = new Journal();
    await boot([
      journal.component('Moved', 1, { methods: { getPhase: () => 3 } }),
      journal.component('Woken', 2, { autoStartup: false, methods: { isAutoStartup: () => true } }),
      journal.component('Asleep', 2, { methods: { isAutoStartup: () => false } }),
    ]);
    expect(journal.calls).toEqual(['start Woken', 'start Moved']);
  });

  it('getPhase() is asked anew for each operation', async () => {
    const journal = new Journal();
    let phase = 1;
    const app = await boot([
      journal.component('Moving', 0, { methods: { getPhase: () => phase } }),
      journal.component('Fixed', 2),
    ]);
    phase = 3;
    await app.close();
    expect(journal.calls).toEqual(['start Moving', 'start Fixed', 'stop Moving', 'stop Fixed']);
  });

  it('a phase that is not finite, or an async method, is an error that names the component', async () => {
    const odd = (methods: object) => boot([new Journal().component('Odd', 0, { methods })]);
    await expectError(
      odd({ getPhase: () => NaN }),
      'INVALID_COMPONENT',
      'Odd (RootTestModule)',
      'getPhase()',
    );
    await expectError(
      odd({ isAutoStartup: async () => false }),
      'INVALID_COMPONENT',
      'isAutoStartup() returned a promise',
    );
    await expectError(
      odd({ isRunning: async () => false }),
      'START_FAILED',
      'isRunning() returned a promise',
    );
  });
});

describe('what cannot be a component', () => {
  const marked = (spec: object) => new Journal().component('Marked', 0, spec);

  it.each([Scope.REQUEST, Scope.TRANSIENT])('a provider of scope %s', async (scope) => {
    await expectError(
      boot([marked({ decorators: [Injectable({ scope })] })]),
      'INVALID_COMPONENT',
      'Marked (RootTestModule)',
      'default scope',
    );
  });

  it('one that is request-scoped through an injection', async () => {
    const Session = defineClass('Session', { decorators: [Injectable({ scope: Scope.REQUEST })] });
    await expectError(
      boot([marked({ inject: [Session] }), Session]),
      'INVALID_COMPONENT',
      'injects a request-scoped',
    );
  });

  it('a class with neither method', async () => {
    await expectError(
      boot([defineClass('Empty', { decorators: [Lifecycle()] })]),
      'INVALID_COMPONENT',
      'Empty (',
      'neither',
    );
  });

  it('a guard that is not also a provider', async () => {
    const journal = new Journal();
    const Guard = journal.component('Guard', 0, { methods: { canActivate: () => true } });
    @Controller()
    @UseGuards(Guard)
    class Routes {
      @Get() get() {}
    }
    await expectError(boot({ controllers: [Routes] }), 'INVALID_COMPONENT', 'Guard (');
    await boot({ controllers: [Routes], providers: [Guard] });
    expect(journal.calls).toEqual(['start Guard']);
  });

  it.each<[string, any[], string]>([
    [
      'options alone',
      [Phase({ afterListen: true } as never)],
      'the phase comes before the options',
    ],
    ['NaN', [Phase(NaN)], 'the phase must be a finite number'],
    ['Infinity', [Phase(Infinity)], 'finite'],
    [
      'text for a flag',
      [Phase(0, { autoStartup: 'no' as never })],
      'autoStartup must be true or false',
    ],
    ['an unknown option', [Phase(0, { pauseable: true } as never)], 'no option "pauseable"'],
    ['two marks', [Phase(1), Lifecycle()], 'Remove the other'],
  ])('a decorator with %s', async (_, decorators, problem) => {
    await expectError(
      () => defineClass('Bad', { decorators }),
      'INVALID_ARGUMENT',
      'on Bad',
      problem,
    );
  });
});

describe('a test double', () => {
  const withDouble = async (double: (journal: Journal) => object) => {
    const journal = new Journal();
    const Real = journal.component('Real', 2);
    await boot({
      providers: [
        journal.component('Last', 3),
        { provide: 'real', useClass: Real },
        journal.component('First', 1),
      ],
      override: (builder) => builder.overrideProvider('real').useValue(double(journal)),
    });
    return journal.calls;
  };

  it('keeps the phase, whatever an automatic mock answers', async () => {
    const mocked = { getPhase: jest.fn(), isAutoStartup: () => ({}), isRunning: jest.fn() };
    const calls = await withDouble((journal) => ({
      ...mocked,
      start: () => journal.calls.push('start Double'),
    }));
    expect(calls).toEqual(['start First', 'start Double', 'start Last']);
  });

  it('is skipped if it has neither method', async () => {
    expect(await withDouble(() => ({}))).toEqual(['start First', 'start Last']);
  });
});

describe('provideLifecycle', () => {
  class Client {
    open = false;
  }

  it('makes a component of a third-party provider', async () => {
    const journal = new Journal();
    const app = await boot({
      imports: [defineModule('Vendor', { providers: [Client] })],
      providers: [
        journal.component('Before', 1),
        journal.component('Tunnel', 9),
        provideLifecycle(Client, {
          phase: 2,
          dependsOn: ['tunnel'],
          start: (client, { reason }) => journal.calls.push(`${reason} ${(client.open = true)}`),
          stop: (client, { reason }) => journal.calls.push(`${reason} ${(client.open = false)}`),
          isRunning: (client) => client.open,
        }),
        { provide: 'tunnel', useClass: journal.component('Needed', 9) },
      ],
    });
    expect(journal.take()).toEqual(['start Before', 'start Needed', 'boot true', 'start Tunnel']);
    expect(app.processor.status()).toContainEqual(
      expect.objectContaining({ name: 'Client', module: 'Vendor', state: 'running' }),
    );
    await app.close();
    expect(journal.take()).toEqual(['stop Tunnel', 'shutdown false', 'stop Needed', 'stop Before']);
  });

  it("awaits a promised value, and falls back on the instance's own methods", async () => {
    const own = { start: jest.fn() };
    const start = jest.fn();
    await boot([
      { provide: 'own', useValue: Promise.resolve(own) },
      { provide: 'port', useValue: 80 },
      provideLifecycle('own', {}),
      provideLifecycle('port', { start }),
    ]);
    expect(own.start.mock.contexts).toEqual([own]);
    expect(start).toHaveBeenCalledWith(80, expect.objectContaining({ reason: 'boot' }));
  });

  it('is refused without methods, twice, or with bad arguments', async () => {
    const twice = [1, 2].map((phase) => provideLifecycle(Client, { phase, start() {} }));
    await expectError(
      boot([Client, provideLifecycle(Client, {})]),
      'INVALID_COMPONENT',
      'Client (',
      'no start()',
    );
    await expectError(boot([Client, ...twice]), 'INVALID_COMPONENT', 'twice');
    await expectError(boot([twice[0]]), 'UNKNOWN_TOKEN', 'provideLifecycle(Client)');
    await expectError(
      () => provideLifecycle(Client, { start: 'connect' as never }),
      'INVALID_ARGUMENT',
      'start must be a function',
    );
  });

  it('skips a test double that has no methods of its own', async () => {
    const app = await boot({
      providers: [Client, provideLifecycle(Client, {})],
      override: (builder) => builder.overrideProvider(Client).useValue({}),
    });
    expect(app.processor.status()).toEqual([]);
  });
});

it("@DependsOn on the class of a factory's product orders its start", async () => {
  const journal = new Journal();
  const Made = journal.component('Made', 0, { decorators: [DependsOn('db')] });
  await boot([
    { provide: 'made', useFactory: () => new Made() },
    { provide: 'db', useClass: journal.component('Db', 9) },
  ]);
  expect(journal.calls).toEqual(['start Db', 'start Made']);
});

describe('register', () => {
  it('adds components before the boot, also from a constructor, with dependencies', async () => {
    const journal = new Journal();
    const Db = journal.component('Db', 9);
    const start = (name: string) => () => journal.calls.push(`start ${name}`);
    const Registrar = defineClass('Registrar', {
      inject: [LifecycleProcessor],
      onConstruct: (processor) =>
        processor.register({
          name: 'transport',
          phase: 5,
          dependsOn: [Db],
          start: start('transport'),
        }),
    });
    const app = await compile([Registrar, Db]);
    app.processor.register({
      name: 'announcer',
      phase: 1,
      dependsOn: ['transport'],
      start: start('announcer'),
    });
    await app.init();
    expect(journal.calls).toEqual(['start Db', 'start transport', 'start announcer']);
  });

  it('after the boot leaves the start to start(), and takes an instance of a class', async () => {
    class Transport {
      name = 'transport';
      starts = 0;
      start() {
        this.starts++;
      }
    }
    const { processor } = await boot([]);
    const transport = new Transport();
    processor.register(transport);
    await settle();
    expect(transport.starts).toBe(0);
    await processor.start();
    expect(transport.starts).toBe(1);
  });

  it('refuses bad input, and stays usable', async () => {
    const { processor } = await boot([]);
    const start = () => {};
    processor.register({ name: 'taken', start });
    await expectError(
      () => processor.register({ name: 'taken', start }),
      'INVALID_ARGUMENT',
      '"taken"',
      'Choose another',
    );
    await expectError(
      () => processor.register(undefined as never),
      'INVALID_ARGUMENT',
      'an object',
    );
    await expectError(
      () => processor.register({ name: ' ', start }),
      'INVALID_ARGUMENT',
      'name must be',
    );
    await expectError(
      () => processor.register({ name: 'a' }),
      'INVALID_ARGUMENT',
      'a start or a stop',
    );
    await expectError(
      () => processor.register({ name: 'a', start, phaze: 1 } as never),
      'INVALID_ARGUMENT',
      '"phaze"',
    );
    await expectError(
      () => processor.register({ name: 'a', start, dependsOn: ['nobody'] }),
      'UNKNOWN_TOKEN',
      'nobody',
    );
    expect(processor.status().map(({ name }) => name)).toEqual(['taken']);
  });
});
